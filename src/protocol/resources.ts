import type { WorkerJob } from './job.ts';
import type { Json } from './json.ts';
import type { Plan } from './plan.ts';

export interface Usage {
  inputTokens: number;
  outputTokens: number;
  /** The part of `inputTokens` that was read from the provider's cache. Absent if there was none. */
  cachedInputTokens?: number;
  /** The part of `outputTokens` that went into reasoning. Absent if there was none. */
  reasoningTokens?: number;
  /** In US dollars. Absent unless the price of every token is known. */
  costUsd?: number;
}

export const WAIT_REASONS = ['answer', 'approval', 'slot', 'agent', 'model', 'peer'] as const;

/** Why work is not moving. */
export interface WaitingFor {
  reason: (typeof WAIT_REASONS)[number];
  detail?: string;
  retryAt?: number;
}

/** The name of the model that `scriptedModel` gives. */
export const SCRIPTED_MODEL = 'scripted';

/** How a hosted agent introduces itself to people. */
export interface AgentProfile {
  description?: string;
  /** First messages to suggest. */
  starters?: string[];
  /** Its replies come from a script, not from a model. */
  scripted?: true;
}

export interface AgentInfo extends AgentProfile {
  id: string;
  name: string;
  capabilities: string[];
  status: 'online' | 'offline';
  /** Whether evercrew runs it, or it connects over a WebSocket. */
  kind: 'hosted' | 'remote';
  /** Of a remote agent: messages that wait for it, and those lost to a full mailbox or to age. */
  mail?: { waiting: number; dropped: number };
  /** Of a remote agent: its last `status.update`, and how many errors it has reported. */
  reported?: { status?: Json; errors: number };
}

export const REQUEST_STATUSES = ['running', 'completed', 'failed', 'cancelled'] as const;
export type RequestStatus = (typeof REQUEST_STATUSES)[number];

/** A request, as HTTP callers and swarm clients see it. They call it a task; elsewhere that word means a job's text. */
export interface TaskInfo {
  id: string;
  agent: string;
  workflowId: string;
  status: RequestStatus;
  createdAt: number;
  completedAt?: number;
  result?: Json;
  error?: string;
  code?: string;
  /** Where the agent is hosted. */
  jobId?: string;
  waitingFor?: WaitingFor;
}

export const APPROVAL_STATUSES = ['open', 'approved', 'refused', 'withdrawn'] as const;
export type ApprovalStatus = (typeof APPROVAL_STATUSES)[number];

/** A skill call that waits, or has waited, for a person. */
export interface ApprovalInfo {
  id: string;
  /** The same as `id`, under the name that events use. */
  approvalId: string;
  status: ApprovalStatus;
  name: string;
  /** A preview, where `ref` is set. */
  arguments: Json;
  ref?: string;
  reason?: string;
  agent: string;
  chatId?: string;
  jobId?: string;
  runId?: string;
  turnId: string;
  callId: string;
  createdAt: number;
}

export interface ChatInfo {
  id: string;
  agent: string;
  workflowId: string;
  createdAt: number;
  status: 'idle' | 'busy';
  /** The running turn. */
  turnId?: string;
  waitingMessages: number;
  waitingFor?: WaitingFor;
  /** Of its own turn. Each job lists its own. */
  pendingApprovals: ApprovalInfo[];
  /** The events after this one tell what has changed since. */
  lastEventId: number;
  usage: Usage;
  plan: Plan;
  context?: Json;
}

export interface ChatMessage {
  id: string;
  role: 'user' | 'assistant';
  text: string;
  createdAt: number;
  turnId: string;
}

export interface JobInfo extends WorkerJob {
  agent: string;
  chatId?: string;
  workflowId: string;
  usage: Usage;
  waitingFor?: WaitingFor;
  pendingApprovals: ApprovalInfo[];
  /** How long its finished model calls and skills have run. */
  runningMs: number;
  context?: Json;
}

export interface PageRequest {
  limit?: number;
  /** The `next` of the page before. */
  after?: string;
  order?: 'asc' | 'desc';
}

export interface Page<T> {
  items: T[];
  next?: string;
}
