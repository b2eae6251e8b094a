import type { z } from 'zod';
import type * as schemas from './schemas/resources.ts';

export type Usage = z.infer<typeof schemas.Usage>;

export const WAIT_REASONS = ['answer', 'approval', 'slot', 'agent', 'model', 'peer'] as const;

/** Why work is not moving. */
export type WaitingFor = z.infer<typeof schemas.WaitingFor>;

/** The name of the model that `scriptedModel` returns. */
export const SCRIPTED_MODEL = 'scripted';

/** How a hosted agent introduces itself to people. */
export type AgentProfile = Pick<AgentInfo, 'description' | 'starters' | 'scripted'>;

export type AgentInfo = z.infer<typeof schemas.Agent>;

export const REQUEST_STATUSES = ['running', 'completed', 'failed', 'cancelled'] as const;
export type RequestStatus = (typeof REQUEST_STATUSES)[number];

/** A request, as HTTP callers and swarm clients see it. They call it a task; elsewhere that word means a job's text. */
export type TaskInfo = z.infer<typeof schemas.Task>;

export const APPROVAL_STATUSES = ['open', 'approved', 'refused', 'withdrawn'] as const;
export type ApprovalStatus = (typeof APPROVAL_STATUSES)[number];

/** A skill call that waits, or has waited, for a person. */
export type ApprovalInfo = z.infer<typeof schemas.Approval>;

export type ChatInfo = z.infer<typeof schemas.Chat>;

export type ChatMessage = z.infer<typeof schemas.Message>;

export type JobInfo = z.infer<typeof schemas.Job>;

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
