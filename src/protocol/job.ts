import { cut } from './text.ts';

export const JOB_STATUSES = ['queued', 'running', 'waiting_for_input', 'completed', 'failed', 'cancelled'] as const;
export type JobStatus = (typeof JOB_STATUSES)[number];

export interface Interaction {
  type: 'prompt' | 'response';
  from: 'dispatcher' | 'worker';
  text: string;
  timestamp: number;
  /** Distinguishes a steer from an answer. */
  isSteer?: true;
}

/** The part of a job that only a `JobChange` alters. */
export interface JobState {
  id: string;
  task: string;
  status: JobStatus;
  createdAt: number;
  completedAt?: number;
  result?: string;
  error?: string;
  pendingQuestion?: { questionId: string; text: string };
  interactions: Interaction[];
}

/** A background job. */
export interface WorkerJob extends JobState {
  /** What the worker has written so far, without its tags. */
  partialResult: string;
  /** `Calling: NAME` while a skill runs. */
  currentStep?: string;
}

export type JobChange = { at: number } & (
  | { kind: 'start' }
  | { kind: 'ask'; questionId: string; question: string }
  /** An answer to a skill's question goes to its call, in the running turn. Any other begins a turn. */
  | { kind: 'answer'; questionId: string; answer: string; status: JobStatus; isForSkill?: true }
  | { kind: 'steer'; text: string }
  /** From its first open approval until its last is decided. */
  | { kind: 'hold' }
  | { kind: 'resume'; status: 'running' | 'queued' }
  | { kind: 'complete'; result: string }
  | { kind: 'fail'; error: string }
  | { kind: 'cancel' }
);

export function isFinal(status: JobStatus): boolean {
  return status === 'completed' || status === 'failed' || status === 'cancelled';
}

export function newJob(id: string, task: string, status: 'running' | 'queued', at: number): JobState {
  return { id, task, status, createdAt: at, interactions: [prompt(task, at)] };
}

/** The one state machine of a job. The store and the job's workflow both run it, over the same changes. */
export function advance(job: JobState, change: JobChange): JobState {
  if (isFinal(job.status)) return job;
  const { pendingQuestion: _closed, ...rest } = job;
  const { at } = change;
  const plus = (interaction: Interaction) => [...job.interactions, interaction];
  switch (change.kind) {
    case 'start':
      return { ...rest, status: 'running' };
    case 'ask':
      return {
        ...rest,
        status: 'waiting_for_input',
        pendingQuestion: { questionId: change.questionId, text: change.question },
        interactions: plus(response(change.question, at)),
      };
    case 'answer':
      return { ...rest, status: change.status, interactions: plus(prompt(change.answer, at)) };
    case 'steer':
      return { ...job, interactions: plus({ ...prompt(change.text, at), isSteer: true }) };
    case 'hold':
      return { ...rest, status: 'waiting_for_input' };
    case 'resume':
      return { ...rest, status: change.status };
    case 'complete':
      return {
        ...rest,
        status: 'completed',
        completedAt: at,
        result: change.result,
        interactions: plus(response(change.result, at)),
      };
    case 'fail':
      return { ...rest, status: 'failed', completedAt: at, error: change.error };
    case 'cancel':
      return { ...rest, status: 'cancelled', completedAt: at };
  }
}

/** A copy of a job or a change with every text cut short enough for Temporal's history. */
export function shorten<T extends JobState | JobChange>(value: T): T {
  return JSON.parse(JSON.stringify(value, (_key, field) => (typeof field === 'string' ? cut(field) : field)));
}

function prompt(text: string, timestamp: number): Interaction {
  return { type: 'prompt', from: 'dispatcher', text, timestamp };
}

function response(text: string, timestamp: number): Interaction {
  return { type: 'response', from: 'worker', text, timestamp };
}
