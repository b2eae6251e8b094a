import type { TurnEnd } from '../../protocol/events.ts';
import type { Json } from '../../protocol/json.ts';
import type { Usage, WaitingFor } from '../../protocol/resources.ts';

export const TLLMEvent = {
  Content: 'content',
  Reset: 'reset',
  Thinking: 'thinking',
  ToolCall: 'toolCall',
  ToolResult: 'toolResult',
  Waiting: 'waiting',
  Usage: 'usage',
  Error: 'error',
  End: 'end',
} as const;
export type TLLMEvent = (typeof TLLMEvent)[keyof typeof TLLMEvent];

export interface ToolCall {
  id: string;
  name: string;
  arguments: Json;
}

/** What a chat emits for each of its turns. */
export interface ChatEvents {
  /** More of the reply. */
  content: [text: string];
  /** A model call broke off and its text is withdrawn. This is the part of the reply that still stands. */
  reset: [text: string];
  /** More of the model's reasoning, where its server sends that. */
  thinking: [text: string];
  toolCall: [event: { tool: ToolCall }];
  toolResult: [event: { tool: ToolCall; result: Json; ok: boolean }];
  /** The turn is held up, as by a model call that has failed and will be tried again. */
  waiting: [waitingFor: WaitingFor];
  /** The turn's tokens, just before its end. */
  usage: [usage: Usage];
  error: [error: Error];
  /** Follows every turn, also one that failed or was stopped. */
  end: [end: TurnEnd];
}

export type ChatEvent = { [Name in keyof ChatEvents]: [name: Name, ...args: ChatEvents[Name]] }[keyof ChatEvents];
