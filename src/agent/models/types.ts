/** All that the rest of evercrew knows of a model. No vendor's format gets past this folder. */
import type { Json, JsonObject } from '../../protocol/json.ts';
import type { ReplyParts } from '../../protocol/parts.ts';
import type { FileInfo, Usage } from '../../protocol/resources.ts';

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

/** An image or a PDF. The text of its entry names it, so the model knows of it even if it cannot be sent. */
export interface ModelFile extends FileInfo {
  /** An estimate. */
  tokens: number;
  /** Adapters are given only files that have this. */
  base64?: string;
}

export interface UserEntry {
  role: 'user';
  text: string;
  files?: ModelFile[];
}

export type Entry = { role: 'system'; text: string } | UserEntry | AssistantEntry;

export interface AssistantEntry {
  role: 'assistant';
  text: string;
  calls: FinishedCall[];
  extra?: JsonObject;
  /** Without them, the text came first and then the calls. */
  parts?: ReplyParts;
}

export interface ModelRequest {
  system: string;
  transcript: Entry[];
  tools: Tool[];
  signal: AbortSignal;
  loadFile?(id: string): Promise<Buffer>;
  /** Is told the transcript as it is sent, which may be with fewer files. */
  onSending?(transcript: Entry[]): void;
  /** No further attempt will follow, so any failure is a reason to try without the files. */
  isLastAttempt?: boolean;
  onText(piece: string): void;
  onThinking(piece: string): void;
  /** Takes back all the text that has been streamed. */
  onReset(): void;
}

export type Listener = Pick<ModelRequest, 'onText' | 'onThinking' | 'onReset'>;

export interface RequestedCall {
  id?: string;
  name: string;
  /** As the model wrote them: perhaps not valid JSON. */
  arguments: string;
  extra?: JsonObject;
}

/** What an adapter makes of a stream. */
export interface ProviderReply {
  text: string;
  calls: RequestedCall[];
  usage: Usage;
  /** The part of the input that was written to the provider's cache, which has a price of its own. */
  cacheWriteTokens: number;
  parts?: ReplyParts;
  hasReasoning: boolean;
  /** Fields of the server's own, which it wants back with this message. Only the adapter can read them. */
  extra?: JsonObject;
  /** The model reached its output limit. */
  isCut: boolean;
  /** A content filter ended the reply early. */
  isFiltered: boolean;
}

export interface ModelReply extends ProviderReply {
  /** The name of the model that answered. */
  model: string;
}

/** The request was too long for the model. It is only `likely` where the server has not said so. */
export interface Overflow {
  certainty: 'certain' | 'likely';
  /** The size of the context window, where the server names it. */
  windowTokens?: number;
}

interface Verdict {
  isLasting?: boolean;
  isUnavailable?: boolean;
  retryAfterMs?: number;
  overflow?: Overflow;
  /** The server says that the request belongs to this other API of OpenAI's. */
  betterApi?: 'chat' | 'responses';
}

export class ModelError extends Error {
  override readonly name = 'ModelError';
  /** Trying again would give the same answer. */
  readonly isLasting: boolean;
  /** The trouble lies with this model or its server, and not with the request, so another model may answer. */
  readonly isUnavailable: boolean;
  readonly retryAfterMs?: number;
  readonly overflow?: Overflow;
  readonly betterApi?: Verdict['betterApi'];

  constructor(message: string, verdict: Verdict = {}) {
    super(message);
    this.isLasting = verdict.isLasting ?? false;
    this.isUnavailable = verdict.isUnavailable ?? !this.isLasting;
    this.retryAfterMs = verdict.retryAfterMs;
    this.overflow = verdict.overflow;
    this.betterApi = verdict.betterApi;
  }
}
