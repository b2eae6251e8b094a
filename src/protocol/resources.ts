import type { WorkerJob } from './job.ts';
import type { Json } from './json.ts';
import type { Plan } from './plan.ts';

export interface Usage {
  inputTokens: number;
  outputTokens: number;
}

export const WAIT_REASONS = ['answer', 'approval', 'slot', 'agent', 'model'] as const;

/** Why work is not moving. */
export interface WaitingFor {
  reason: (typeof WAIT_REASONS)[number];
  detail?: string;
  retryAt?: number;
}

export interface AgentInfo {
  id: string;
  name: string;
  capabilities: string[];
  status: 'online' | 'offline';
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
  pendingApprovals: Json[];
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
