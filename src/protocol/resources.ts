import type { z } from 'zod';
import type { Json } from './json.ts';
import type * as schemas from './schemas/resources.ts';

export type Usage = z.infer<typeof schemas.Usage>;

export const WAIT_REASONS = [
  'answer',
  'approval',
  'slot',
  'agent',
  'model',
  'peer',
  'timer',
  'notification',
  'capacity',
] as const;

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

/** What a list of approvals can be filtered by. `decided` is approved or refused. */
export const APPROVAL_CHOICES = [...APPROVAL_STATUSES, 'decided', 'all'] as const;
export type ApprovalChoice = (typeof APPROVAL_CHOICES)[number];

/** Who may decide a skill's approvals besides the operator: with `user`, the owner of the chat or job. */
export const APPROVERS = ['operator', 'user'] as const;
export type Approver = (typeof APPROVERS)[number];

/** A skill call that waits, or has waited, for a person. */
export type ApprovalInfo = z.infer<typeof schemas.Approval>;

export type ChatInfo = z.infer<typeof schemas.Chat>;

export type ChatMessage = z.infer<typeof schemas.Message>;

export type JobInfo = z.infer<typeof schemas.Job>;

export type CompletedJob<Output = Json | undefined> = Omit<JobInfo, 'output'> & {
  status: 'completed';
  result: string;
  output: Output;
};

export type ScheduleInfo = z.infer<typeof schemas.Schedule>;

export type FileInfo = z.infer<typeof schemas.File>;

/** A fact that an agent keeps about a user. */
export type Memory = z.infer<typeof schemas.Memory>;

export type UsageReport = z.infer<typeof schemas.UsageReport>;

/** What one user may spend with one agent. Days are UTC days. */
export interface UserLimits {
  /** Messages, jobs, tasks, answers and steers within any 60 seconds. */
  messagesPerMinute?: number;
  /** Input and output together. */
  tokensPerDay?: number;
  /** In US dollars. It needs a price for each of the agent's models. */
  usdPerDay?: number;
  /** Further jobs queue. */
  runningJobs?: number;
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
