import type { Json, JsonObject } from './json.ts';

/**
 * One piece of a model's reply. `metadata` is its provider's own, such as a signature, and goes back with the piece.
 * The text and the calls are stored once, outside the parts, which only say where they stood.
 */
export type MessagePart = { metadata?: JsonObject } & (
  | { type: 'text'; length: number }
  | { type: 'reasoning'; text: string }
  | { type: 'call'; position: number }
  /** A tool that the provider has run by itself, such as a web search, and what came of it. */
  | { type: 'provider-call'; id: string; name: string; arguments: Json }
  | { type: 'provider-result'; id: string; name: string; result: Json; isError?: boolean }
  | { type: 'custom'; kind: string }
);

/** A reply's parts in their order. */
export interface ReplyParts {
  /** Identifies the model that wrote them. Any other model is sent only the text and the calls. */
  source: string;
  list: MessagePart[];
  /** The model refused its earlier reasoning and wrote this reply without it, so that stays out of later requests too. */
  dropsEarlierReasoning?: true;
}

export function reasoningIn(parts: ReplyParts | undefined): string {
  return (parts?.list ?? []).map((part) => (part.type === 'reasoning' ? part.text : '')).join('');
}
