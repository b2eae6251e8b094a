/** All that the rest of evercrew knows of a model. No vendor's format gets past this folder. */
import type { Json, JsonObject } from '../protocol/json.ts';
import type { Usage } from '../protocol/resources.ts';

export interface Tool {
  name: string;
  description: string;
  parameters: JsonObject;
}

export interface FinishedCall {
  id: string;
  name: string;
  arguments: Json;
  result: Json;
  extra?: JsonObject;
}

export type Entry =
  | { role: 'system' | 'user'; text: string }
  | { role: 'assistant'; text: string; calls: FinishedCall[]; extra?: JsonObject };

export interface ModelRequest {
  system: string;
  transcript: Entry[];
  tools: Tool[];
  signal: AbortSignal;
  onText(piece: string): void;
  onThinking(piece: string): void;
}

export type Listener = Pick<ModelRequest, 'onText' | 'onThinking'>;

export interface RequestedCall {
  id?: string;
  name: string;
  /** As the model wrote them: perhaps not valid JSON. */
  arguments: string;
  extra?: JsonObject;
}

export interface ModelReply {
  text: string;
  calls: RequestedCall[];
  usage: Usage;
  /** Fields of the server's own, which it wants back with this message. Only the adapter can read them. */
  extra?: JsonObject;
  /** The model reached its output limit. */
  isCut: boolean;
}

/** The request was too long for the model. It is only `likely` where the server has not said so. */
export interface Overflow {
  certainty: 'certain' | 'likely';
  /** The size of the context window, where the server names it. */
  windowTokens?: number;
}

interface Verdict {
  isLasting?: boolean;
  retryAfterMs?: number;
  overflow?: Overflow;
}

export class ModelError extends Error {
  override readonly name = 'ModelError';
  /** Trying again would give the same answer. */
  readonly isLasting: boolean;
  readonly retryAfterMs?: number;
  readonly overflow?: Overflow;

  constructor(message: string, verdict: Verdict = {}) {
    super(message);
    this.isLasting = verdict.isLasting ?? false;
    this.retryAfterMs = verdict.retryAfterMs;
    this.overflow = verdict.overflow;
  }
}
