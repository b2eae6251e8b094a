import type { Usage } from '../../protocol/resources.ts';
import type { STRATEGIES } from '../../protocol/swarm.ts';

export interface Metadata {
  topic?: string;
  routing?: { capability: string; strategy?: (typeof STRATEGIES)[number] };
  streamId?: string;
  [field: string]: unknown;
}

/** A message to send. Fields not named here pass through. */
export interface OutgoingMessage<Content = unknown> {
  type: string;
  content?: Content;
  /** An agent's name or id. */
  recipient?: string;
  /** The `id` of the message that this one answers. */
  requestId?: string;
  id?: string;
  timestamp?: number;
  metadata?: Metadata;
  [field: string]: unknown;
}

/** A message as it arrives. `Content` is your claim; `registerMessageSchema` has it checked. */
export interface Message<Content = unknown> extends OutgoingMessage<Content> {
  id: string;
  content: Content;
  /** Set by the server: an agent's id, or `client` for a task that no agent asked for. */
  sender?: string;
}

export interface HandlerContext {
  /** Aborts when the request is cancelled or runs out of time, or the agent disconnects. */
  signal: AbortSignal;
}

export type MessageListener<Content = unknown> = (message: Message<Content>, context: HandlerContext) => unknown;

/** A task's data, both spread out and as `data`. */
export type Task<Data = Record<string, unknown>> = Data & { data: Data };

export type TaskHandler<Data = Record<string, unknown>> = (
  task: Task<Data>,
  context: HandlerContext & { message: Message },
) => unknown;

export interface RequestOptions {
  /** Milliseconds for each attempt. Default: 30,000. */
  timeout?: number;
  /** Further attempts after a timeout. */
  retries?: number;
  /** Milliseconds between attempts. */
  retryDelay?: number;
}

export interface AgentInfo {
  id: string;
  name: string;
  capabilities: string[];
  status: 'online' | 'offline';
}

export interface LlmResult {
  text: string;
  model: string;
  usage: Usage;
}
