import type { z } from 'zod';
import type { JobStatus } from './job.ts';
import type { Json } from './json.ts';
import type { StepStatus } from './pipeline.ts';
import type { Plan, TaskStatus } from './plan.ts';
import type { FileInfo, RequestStatus, WaitingFor } from './resources.ts';
import type * as schemas from './schemas/resources.ts';

export type EndStatus = 'completed' | 'stopped' | 'failed';

export type TurnEnd = z.infer<typeof schemas.End>;

/** Stored events of a turn. Where `ref` is set, the value beside it is a preview. */
export interface TurnEvents {
  start: { turnId: string; cause: 'message' | 'job'; messageId?: string };
  waiting: { turnId: string } & WaitingFor;
  /** `textLength` is how much of the turn's text came before this call. */
  toolCall: { turnId: string; callId: string; name: string; arguments: Json; ref?: string; textLength: number };
  toolResult: { turnId: string; callId: string; name: string; ok: boolean; result: Json; ref?: string };
  end: TurnEnd;
}

/** A turn's text as it is written. These are not stored, and have no id. */
export interface TextEvents {
  content: { turnId: string; text: string };
  reset: { turnId: string; text: string };
}

export interface ChatHistoryEvents {
  /** These turns, or with `keepsMessage` all but the first one's message, are no longer part of the chat. */
  rewind: { turnIds: string[]; keepsMessage?: true; tasks: Plan };
}

export interface WorkerEvents {
  WorkerDispatched: { jobId: string; task: string };
  /** `output` is left out where `result` is only a preview. */
  WorkerCompleted: { jobId: string; result: string; ref?: string; output?: Json; files?: FileInfo[] };
  WorkerFailed: { jobId: string; error: string };
  WorkerQuestion: { jobId: string; questionId: string; question: string };
  WorkerAnswered: { jobId: string; answer: string };
  WorkerSteered: { jobId: string; text: string };
  WorkerCancelled: { jobId: string };
  WorkerStatusChanged: { jobId: string; status: JobStatus };
}

export interface ApprovalEvents {
  ApprovalRequested: {
    approvalId: string;
    callId: string;
    name: string;
    arguments: Json;
    ref?: string;
    jobId?: string;
  };
  /** `withdrawn` says that nobody decided: the call's turn or job has ended. */
  ApprovalResolved: {
    approvalId: string;
    approved: boolean;
    reason?: string;
    decidedBy?: string;
    withdrawn?: true;
    jobId?: string;
  };
}

export interface PlanEvents {
  TasksAdded: { tasksList: Plan; tasks: Plan };
  SubTasksAdded: { taskId: string; subTasksList: Plan; tasks: Plan };
  TasksUpdated: { taskId: string; status: TaskStatus; tasks: Plan };
  TasksCompleted: { tasks: Plan };
  TasksCleared: { tasks: Plan };
}

/** A run's stream. It also has the questions and approvals of its steps' jobs, with `runId` and `stepId`. */
export interface RunEvents {
  RunStatusChanged: { runId: string; status: RequestStatus; error?: string };
  StepStatusChanged: { runId: string; stepId: string; status: StepStatus; error?: string };
  StepProgress: { runId: string; stepId: string; total: number; completed: number; failed: number };
  StepRetrying: { runId: string; stepId: string; index?: number; error: string; retryAt: number };
}

type Named<Events, Extra = unknown> = {
  [Name in keyof Events]: { name: Name; data: Events[Name] & Extra };
}[keyof Events];

export type TurnEvent = Named<TurnEvents & ChatHistoryEvents>;
export type TextEvent = Named<TextEvents>;
export type WorkerEvent = Named<WorkerEvents>;
export type ApprovalEvent = Named<ApprovalEvents>;
type HumanInputEvents = Pick<WorkerEvents, 'WorkerQuestion' | 'WorkerAnswered' | 'WorkerCancelled'> & ApprovalEvents;
/** The events about a job's questions and approvals, which are repeated in the streams of the runs that wait for it. */
export type HumanInputEvent = Named<HumanInputEvents>;
export type PlanEvent = Named<PlanEvents>;
/** An event that concerns an agent's work as a whole, not one turn. */
export type AgentEvent = Named<WorkerEvents & ApprovalEvents & PlanEvents, { agent: string; chatId?: string }>;
export type RunEvent = Named<RunEvents> | Named<HumanInputEvents, { runId: string; stepId: string; index?: number }>;
export type StoredEvent = { id: number; data: { user?: string } } & (TurnEvent | AgentEvent | RunEvent);
export type StreamEvent = StoredEvent | (TextEvent & { id?: undefined });

/** The events that a webhook can receive. Of `end` it gets a chat's, and of `RunStatusChanged` the last. */
export const WEBHOOK_EVENTS = [
  'WorkerDispatched',
  'WorkerCompleted',
  'WorkerFailed',
  'WorkerQuestion',
  'WorkerAnswered',
  'WorkerSteered',
  'WorkerCancelled',
  'WorkerStatusChanged',
  'ApprovalRequested',
  'ApprovalResolved',
  'end',
  'RunStatusChanged',
] as const satisfies StoredEvent['name'][];

/** A turn is numbered after the inbox row that caused it. */
export function turnIdOf(turn: number): string {
  return `turn-${turn}`;
}

export function turnOf(turnId: string): number {
  return Number(turnId.slice('turn-'.length));
}

/** No caller can choose a message id with a slash in it. */
export function replyIdOf(turn: number): string {
  return `${turnIdOf(turn)}/reply`;
}

export function turnOfReply(messageId: string): number | undefined {
  const [, turn] = /^turn-(\d{1,15})\/reply$/.exec(messageId) ?? [];
  return turn === undefined ? undefined : Number(turn);
}
