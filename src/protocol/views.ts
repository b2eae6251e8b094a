/** What a screen needs: replies of bounded size, however large the work behind them. */

import type { EndStatus } from './events.ts';
import type { JobStatus } from './job.ts';
import type { RunInfo, StepDefinition, StepInfo } from './pipeline.ts';
import type { Usage, WaitingFor } from './resources.ts';
import { cut, type Preview } from './text.ts';

export interface ChatSummary {
  id: string;
  agent: string;
  createdAt: number;
  /** The start of its first message, or nothing before there is one. */
  title: string;
}

export interface CallView {
  callId: string;
  name: string;
  arguments: Preview;
  /** Both are absent while the call is open. */
  ok?: boolean;
  result?: Preview;
}

export interface TurnView {
  turnId: string;
  /** As `after`, it gives the turns beyond this one. */
  cursor: string;
  status: 'running' | EndStatus;
  startedAt: number;
  endedAt?: number;
  /** Absent in a turn that surfaces the news of jobs. */
  message?: Preview;
  /** The model's recorded replies, each with the skill calls that it asked for. */
  steps: { text: Preview; model?: string; calls: CallView[] }[];
  /** Of a running turn: how much of its streamed text the steps hold. */
  textLength?: number;
  error?: string;
  usage: Usage;
}

export interface TurnPage {
  turns: TurnView[];
  next?: string;
  /** The first of the messages whose turn has not begun. */
  waiting: { turnId: string; message: Preview }[];
}

export interface JobSummary {
  id: string;
  agent: string;
  workflowId: string;
  status: JobStatus;
  task: Preview;
  createdAt: number;
  completedAt?: number;
  usage: Usage;
  chatId?: string;
  /** The run and the step that it works for. */
  runId?: string;
  stepId?: string;
  currentStep?: string;
  /** The end of what an unfinished job has written. */
  progress?: string;
  waitingFor?: WaitingFor;
  pendingQuestion?: { questionId: string; text: string; askedAt: number };
  result?: Preview;
  error?: string;
}

export const SPAN_KINDS = ['model', 'skill', 'wait', 'retry', 'steer'] as const;

/** A stretch of a job's life. */
export interface Span {
  kind: (typeof SPAN_KINDS)[number];
  /** A skill's name; for a wait, `answer`, `approval` or `slot`; otherwise the kind. */
  name: string;
  startedAt: number;
  /** Absent while it lasts. */
  endedAt?: number;
  failed?: boolean;
  /** How often a skill was started, if more than once. */
  starts?: number;
  usage?: Usage;
  /** The model that answered. */
  model?: string;
  /** A skill's arguments, a question, or what a person said to steer. */
  input?: Preview;
  /** A model's text, a skill's result, an answer, or why a model call is tried again. */
  output?: Preview;
}

export interface RunSummary
  extends Pick<
    RunInfo,
    'id' | 'pipeline' | 'workflowId' | 'status' | 'createdAt' | 'completedAt' | 'parentId' | 'error'
  > {
  /** `done` counts the completed and the skipped. */
  stepCount: { total: number; done: number };
}

export interface StepNode extends Omit<StepInfo, 'response'> {
  id: string;
  needs: string[];
  /** The agent, capability or pipeline that it asks, as the definition has it. */
  target: string;
}

export interface RunGraph extends RunSummary {
  input: Excerpt;
  output?: Excerpt;
  steps: StepNode[];
}

/** A value as text, or its start. The whole of one that is cut is in the run. */
export interface Excerpt {
  text: string;
  isCut?: boolean;
}

export const ITEM_STATUSES = ['pending', 'running', 'resting', 'completed', 'failed'] as const;

export interface StepItem {
  index: number;
  status: (typeof ITEM_STATUSES)[number];
  tries: number;
  /** It waits for an answer or an approval. */
  needsPerson?: boolean;
  /** The start of the item; once the step has completed, of its job's task, if it has one. */
  label: string;
  error?: string;
  jobId?: string;
  runId?: string;
}

export interface StepDetail {
  definition: Excerpt;
  /** The `content` of its response. */
  response?: Excerpt;
  items: StepItem[];
  next?: string;
}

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
