/** What a screen needs: replies of bounded size, however large the work behind them. */

import type { z } from 'zod';
import type { StepDefinition } from './pipeline.ts';
import type { Page } from './resources.ts';
import type * as schemas from './schemas/views.ts';
import { cut } from './text.ts';

export type ChatSummary = z.infer<typeof schemas.ChatSummary>;

/** A page of a search. */
export type Found<T> = Page<T> & { isIndexing?: true };

export type BacklogInfo = z.infer<typeof schemas.Backlog>;

export type Me = z.infer<typeof schemas.Me>;

export const TURN_STATUSES = ['running', 'completed', 'stopped', 'failed'] as const;

/** `interrupted` is by a crash or a shutdown, `filtered` by a content filter, and `cut` by the model's output limit. */
export const ENDINGS = ['failed', 'stopped', 'refused', 'interrupted', 'filtered', 'cut'] as const;
export type Ending = (typeof ENDINGS)[number];

export type Happening = z.infer<typeof schemas.Happening>;

export type CallNote = z.infer<typeof schemas.CallNote>;

export type ModelCall = z.infer<typeof schemas.ModelCall>;

export type UsageSummary = z.infer<typeof schemas.UsageSummary>;

export type CallView = z.infer<typeof schemas.Call>;

export type TurnView = z.infer<typeof schemas.Turn>;

export type TurnPage = z.infer<typeof schemas.TurnPage>;

export type JobSummary = z.infer<typeof schemas.JobSummary>;

export const SPAN_KINDS = ['model', 'skill', 'wait', 'retry', 'steer'] as const;

/** A stretch of a job's life. */
export type Span = z.infer<typeof schemas.Span>;

export type RunSummary = z.infer<typeof schemas.RunSummary>;

export type StepNode = z.infer<typeof schemas.StepNode>;

export type RunGraph = z.infer<typeof schemas.RunGraph>;

/** A value as text, or its start. The whole of one that is cut is in the run. */
export type Excerpt = z.infer<typeof schemas.Excerpt>;

export const ITEM_STATUSES = ['pending', 'running', 'resting', 'completed', 'failed'] as const;

export type StepItem = z.infer<typeof schemas.Item>;

export type StepDetail = z.infer<typeof schemas.StepDetail>;

/** What is worth reading again. */
export interface Change {
  /** Anything may have changed. */
  all: boolean;
  /** A job has changed its status, or an approval or a plan has changed. */
  work: boolean;
  chats: string[];
  jobs: string[];
  runs: string[];
  tasks: string[];
}

export type FeedEvent = { id?: undefined } & (
  | { name: 'changed'; data: Change }
  | { name: 'content' | 'reset'; data: { chatId: string; turnId: string; text: string } }
);

/** How many chats' text one feed carries. */
export const MAX_FEED_CHATS = 50;

export function targetOf({ agent, capability, pipeline }: StepDefinition): string {
  return cut(agent ?? (capability === undefined ? `pipeline ${pipeline}` : `capability ${capability}`), 200);
}
