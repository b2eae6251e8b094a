/** What the routes take and return, where the protocol has no name for it. */
import type { z } from 'zod';
import type { Export } from '../../protocol/schemas/export.ts';
import type * as input from '../../protocol/schemas/input.ts';
import type * as resources from '../../protocol/schemas/resources.ts';

// Without this name here, the declarations of the routes would take it from the library, and Node's types with it.
export type { Plan } from '../../protocol/plan.ts';

export type NewChat = z.input<typeof input.NewChat>;
export type NewMessage = z.input<typeof input.NewMessage>;
export type NewJob = z.input<typeof input.NewJob>;
export type NewTask = z.input<typeof input.NewTask>;
export type NewRun = z.input<typeof input.NewRun>;
export type NewSchedule = z.input<typeof input.NewSchedule>;
export type Answer = z.input<typeof input.Answer>;
export type Steer = z.input<typeof input.Steer>;
export type Stop = z.input<typeof input.Stop>;
export type Decision = z.input<typeof input.Decision>;
export type Notification = z.input<typeof input.Notification>;

export type ChatFilter = z.output<typeof input.ChatFilter>;
export type ChatSearch = z.output<typeof input.ChatSearch>;
export type TaskFilter = z.output<typeof input.TaskFilter>;
export type JobFilter = z.output<typeof input.JobFilter>;
export type RunFilter = z.output<typeof input.RunFilter>;
export type ApprovalFilter = z.output<typeof input.ApprovalFilter>;
export type ScheduleFilter = z.output<typeof input.ScheduleFilter>;
export type UsageFilter = z.output<typeof input.UsageFilter>;

export type Health = z.output<typeof resources.Health>;
export type Notified = z.output<typeof resources.Notified>;
export type ChatExport = z.output<typeof Export>;

export interface SentMessage {
  id: string;
  turnId: string;
}

/** A `File` is taken as it is. Only Node can send an iterable, such as a stream from `createReadStream`. */
export type NewFile =
  | (Blob & { name: string })
  | { name: string; type?: string; data: Blob | Uint8Array | string | AsyncIterable<Uint8Array> };

export interface Prune {
  olderThanMs: number;
  dryRun?: boolean;
  /** The `next` of the call before. */
  after?: string;
}

export type Pruned = Record<'chats' | 'jobs' | 'runs' | 'tasks' | 'events', number> & { next?: string };
