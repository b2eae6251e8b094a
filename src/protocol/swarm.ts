/** The swarm's wire format, as docs/reference/swarm-protocol.md describes it. The server, the SDK and the mock all build on this. */
import { isRecord } from './json.ts';

export const AGENT_PATH = '/swarm/agent';
export const CLIENT_PATH = '/swarm/client';
export const SERVICES = ['llm', 'storage', 'agent', 'monitoring'] as const;
export const STRATEGIES = ['round-robin', 'first-available', 'least-busy'] as const;

export const MAX_NAME_CHARS = 256;
export const MAX_RETRIES = 100;
export const MAX_TIMEOUT_MS = 365 * 24 * 3600_000;
/** How often the server pings. Either side gives a connection up after three times as long in silence. */
export const HEARTBEAT_MS = 10_000;

export interface RequestTerms {
  /** For each attempt. */
  timeoutMs: number;
  retries?: number;
  retryDelayMs?: number;
}

/** What evercrew adds to the protocol. It is never shown to listeners. */
export interface Control {
  /**
   * From a sender: an idempotency key, so that a resend is stored once. It comes back in `swarm.stored` or an error.
   */
  key?: string;
  /** From a sender: it waits for the reply on this connection. */
  request?: RequestTerms;
  /** Both ways: the agents that the message being handled has passed through. */
  chain?: string[];
  /** From a sender: the `seq` of the message that it is handling, or that it replies to. */
  cause?: number;
  /** To a recipient: what to acknowledge. */
  seq?: number;
  /** To a recipient: this is a request, and this is its nth attempt. */
  attempt?: number;
  /** To a sender: this frame is the outcome of the request with that `key`. */
  settles?: true;
}

export interface Frame {
  id?: string;
  type: string;
  content?: unknown;
  requestId?: string;
  timestamp?: number;
  metadata?: Record<string, unknown>;
  recipient?: string;
  sender?: string;
  $swarm?: Control;
  [field: string]: unknown;
}

/** Content that only holders of the key can read. */
export type Sealed = { $sealed: string };

export function isSealed(value: unknown): value is Sealed {
  return isRecord(value) && typeof value.$sealed === 'string';
}

/** Whether only the server may send frames of this type. */
export function isReservedType(type: string): boolean {
  return /^(swarm|orchestrator)\.|^agent\.registered$/.test(type);
}

/** Whether a frame's content is for the server to read. */
export function isForServer({ type, requestId, recipient, metadata }: Frame): boolean {
  const routing = metadata?.routing;
  const isAddressed = requestId ?? recipient ?? (isRecord(routing) ? routing.capability : undefined) ?? metadata?.topic;
  const types = ['subscribe', 'unsubscribe', 'status.update', 'agent.request', 'service.request'];
  return isAddressed === undefined && types.includes(type);
}

/** The content of `task.execute`. It repeats the data in each place where some SDK looks for it. */
export function taskContent(taskId: string, taskData: unknown, metadata: unknown): Record<string, unknown> {
  const fields = isRecord(taskData) && !isSealed(taskData) ? taskData : {};
  const { taskType } = fields;
  return { ...fields, taskType, input: taskData, metadata, taskId, type: taskType, data: taskData };
}

const TASK_REPLIES = ['task.result', 'agent.task.result', 'task.error'];

/** The id of the message that a frame answers, if it answers one. */
export function repliesTo({ type, requestId, taskId, content }: Frame): string | undefined {
  if (!TASK_REPLIES.includes(type)) return requestId;
  return [taskId, requestId, isRecord(content) && content.taskId].find((id) => typeof id === 'string');
}

export function resultOf({ type, content }: Frame): unknown {
  return type === 'agent.task.result' && isRecord(content) ? content.result : content;
}

export interface Failure {
  error: string;
  code: string;
  /** The callee's sealed content, which holds the real text and code. */
  sealed?: Sealed;
}

/** What went wrong, if a reply says that something did. */
export function failureIn(reply: Frame): Failure | undefined {
  const result = resultOf(reply);
  const isOnlyError = isRecord(result) && Boolean(result.error) && Object.keys(result).length === 1;
  const hasFailed = ['error.response', 'task.error', 'error'].includes(reply.type);
  if (!hasFailed && !(TASK_REPLIES.includes(reply.type) && isOnlyError)) return undefined;

  const holders = [reply.error, isRecord(result) && result.error, result, reply];
  const first = (pick: (holder: Record<string, unknown>) => unknown, bare: boolean) =>
    holders
      .map((holder) => (isRecord(holder) ? pick(holder) : bare && holder))
      .find((value): value is string => typeof value === 'string' && value !== '');
  const code = first((holder) => (typeof holder.code === 'number' ? String(holder.code) : holder.code), false);
  return {
    error: first((holder) => holder.message, true) ?? 'The agent reported an error.',
    code: code ?? 'AGENT_ERROR',
    ...(isSealed(result) && { sealed: result }),
  };
}
