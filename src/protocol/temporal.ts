/**
 * What passes between the workflows and the rest. Every name and shape here ends up in Temporal's history, so it can
 * be extended but never renamed.
 */
import type { Owner } from './caller.ts';
import type { EndStatus } from './events.ts';
import type { JobChange, JobState, JobStatus } from './job.ts';
import type { JobInfo, RequestStatus } from './resources.ts';
import { type Preview, summarize } from './text.ts';

/** A workflow task that dies with its process is handed out again after this long. */
const WORKFLOW_TASK_TIMEOUT_MS = 5000;

/** Only a backstop: a process that finds a call lost has Temporal offer it again within seconds. */
export const CALL_HEARTBEAT_TIMEOUT_MS = 120_000;

export const CHAT_TERMINATED = "The chat's workflow was terminated in Temporal.";

export const ATTRIBUTES = ['EvercrewAgent', 'EvercrewChat', 'EvercrewStatus'] as const;
type Attribute = (typeof ATTRIBUTES)[number];

export function searchAttributes(values: { [Name in Attribute]?: string }) {
  return ATTRIBUTES.flatMap((name) => {
    const value = values[name];
    return value === undefined ? [] : [{ key: { name, type: 'KEYWORD' as const }, value }];
  });
}

export function jobSummary(agent: string, task: string): string {
  return summarize(`${agent}: ${task}`);
}

/** A workflow's argument says only who it is. Each run reads its state from the store. */
export interface WorkflowInput {
  id: string;
  agent: string;
}

/** For a run that continues another in the middle of a turn. The store may be further on, since calls run ahead. */
export interface Resumption {
  pausedAt?: TurnPosition;
}

/** What a user's own workflow asks for. */
export interface JobOrder extends Owner {
  task: string;
  output?: object;
}

/** A job that a user's workflow starts admits itself from its `order`, and ends with all that the API tells of it. */
export interface JobInput extends WorkflowInput, Resumption {
  order?: JobOrder;
  isAwaited?: true;
}

/** What a chat's workflow knows of one of its jobs. */
export interface JobBrief {
  id: string;
  workflowId: string;
  task: string;
  status: JobStatus;
  /** Set for a specialist's job. */
  agent?: string;
}

/** A person has approved or refused a call. The skill's activity reads which from the store. */
interface Decision {
  kind: 'decision';
  approvalId: string;
  approved: boolean;
}

/** The parked call at this place in the current round may have a reason to run. Its activity reads that from the store. */
interface Wake {
  kind: 'wake';
  index: number;
}

/** A notice is sent as the signal named by its `kind`, once the store has admitted it. */
export type ChatNotice =
  | ({ kind: 'message'; id: string } & Preview)
  | { kind: 'stop'; turn: number }
  | Decision
  | Wake
  | { kind: 'dispatch'; job: JobBrief }
  | { kind: 'report'; jobId: string; status: JobStatus; surface: boolean; questionId?: string };
export type JobNotice = Exclude<JobChange, { kind: 'complete' | 'fail' }> | Decision | Wake;

/** A request is settled by a `reply`, which may report a failure, or by a `cancel`. */
export type RequestNotice = { kind: 'reply' | 'cancel' } & RequestProgress;

export interface RequestProgress {
  status: RequestStatus;
  attempt: number;
  /** While it runs: when the attempt, or the pause before the next, is over. */
  dueAt: number;
  /** The beginning of the result or of the error. */
  text?: string;
}

export interface RequestInput extends WorkflowInput, RequestProgress {
  caller?: string;
  /** Where the callee is hosted. */
  job?: Launch;
  /** For the `llm` service, whose callee is a turn of this workflow's own. */
  position?: TurnPosition;
}

/** A workflow to start, as its parent or the inbox dispatcher does. */
export interface Launch {
  type: 'chat' | 'job' | 'request' | 'pipeline';
  workflowId: string;
  input: WorkflowInput;
  summary: string;
  status: string;
  chatId?: string;
}

/** Only a chat's workflow is ever started a second time. */
export function startOptions({ type, workflowId, input, summary, status, chatId }: Launch, isSearchable: boolean) {
  const attributes = { EvercrewAgent: input.agent, EvercrewChat: chatId, EvercrewStatus: status };
  return {
    workflowId,
    args: [input],
    workflowTaskTimeout: WORKFLOW_TASK_TIMEOUT_MS,
    workflowIdReusePolicy: type === 'chat' ? ('ALLOW_DUPLICATE' as const) : ('REJECT_DUPLICATE' as const),
    staticSummary: summary,
    // Lower goes first, wherever a task queue has a backlog. Activities take it over.
    priority: { priorityKey: type === 'chat' ? 2 : 3 },
    typedSearchAttributes: isSearchable ? searchAttributes(attributes) : undefined,
  };
}

/** `progress` says only that something has changed. */
export type RunNotice = { kind: 'progress' | 'cancel' };

export interface RunInput extends WorkflowInput {
  pipeline: string;
  /** The workflow ids of children that have been started since the last `advanceRun`. */
  launched?: string[];
}

export interface RunProgress {
  id: string;
  status: RequestStatus;
  error?: string;
  /** The steps' ids, if they were asked for. */
  stepIds?: string[];
  /** One digit for each step: its place in `STEP_STATUSES`. */
  steps: string;
  launch: Launch[];
  maxHistoryEvents: number;
  /** When to come back even if nothing is reported. */
  dueAt?: number;
}

/** A run's `agent`, for searching. */
export function pipelineAgent(pipeline: string): string {
  return `pipeline:${pipeline}`;
}

/** The agent whose queue carries the model calls of the `llm` service. */
export const LLM_AGENT = 'evercrew.llm';

/** `seq` is the number of the notice's inbox row. A signal without one came from outside, and has no row yet. */
export type Admitted<Notice> = Notice & { seq: number };

/** The signals that outsiders may send. */
export const PUBLIC_SIGNALS = ['message', 'stop', 'answer', 'steer', 'cancel'] as const;
export type PublicSignal = (typeof PUBLIC_SIGNALS)[number];

/** Where a turn stands: the next model call to make. */
export interface TurnPosition {
  turn: number;
  step: number;
}

export interface PlannedCall {
  index: number;
  name: string;
  arguments: Preview;
  /** The call changes the agent's own state, so it waits for earlier calls of that kind. */
  inOrder?: true;
}

export interface TurnOutcome {
  /** `skipped` when there was nothing to do: the input was withdrawn, or the chat deleted. */
  status: EndStatus | 'skipped';
  /** What the turn's end did to its job. */
  change?: JobChange;
}

/** `step` is that of the calls, where one activity accounts for several steps. */
export type StepResult = Preview & ({ calls: PlannedCall[]; step?: number } | { end: TurnOutcome });
/** The model was not called, or refused the request: the transcript must be summarized first. */
export type ContextFull = { isCrowded: true };
/** The call is parked: it waits for this approval, or for a `wake` or the time `dueAt`. */
export type Held = { approvalId: string } | { isParked: true; dueAt?: number };
export type SkillRequest = TurnPosition & Omit<PlannedCall, 'inOrder'>;

interface Opening {
  /** The state covers every notice up to this one. */
  lastSeq: number;
  queue: string;
  maxHistoryEvents: number;
  /** The turn that the previous run left unfinished. */
  position?: TurnPosition;
}

export interface ChatOpening extends Opening {
  /** The turn in which an earlier run was terminated. */
  leftBehind?: TurnPosition;
  messages: number[];
  reports: number[];
  /** From this inbox row on, what asks for a turn is in the backlog. It is left out here, and will be signalled. */
  heldFrom?: number;
  jobs: JobBrief[];
  idleMs: number;
}

export interface JobOpening extends Opening {
  job: JobState;
  partialResult: string;
}

/** The answer of a process that was given a call on the shared queue, and does not define its agent or is too busy. */
export type Elsewhere = { isElsewhere: true };

/** Activities that run where the agent is defined. */
export interface AgentActivities {
  callModel(position: TurnPosition): Promise<StepResult | ContextFull>;
  /** Replaces the oldest part of the model's transcript, as much as one model call can read. */
  summarize(position: TurnPosition): Promise<{ summary?: string }>;
  callSkill(request: SkillRequest): Promise<(Preview & { ok: boolean }) | Held>;
}

/** Activities that any process can run. An opening is null when the chat or job has been deleted. */
export interface RecordActivities {
  openChat(request: { continued: boolean }): Promise<ChatOpening | null>;
  admitJob(request: WorkflowInput & JobOrder): Promise<{ refused?: string }>;
  openJob(): Promise<JobOpening | null>;
  /** It is refused if the job has been deleted, or is too large for Temporal. */
  readJob(): Promise<JobInfo | { refused: string }>;
  endTurn(request: TurnPosition & { status: 'stopped' | 'failed'; error?: string }): Promise<TurnOutcome>;
  /** Says that the time up to `dueAt` has passed. */
  expireRequest(request: { dueAt: number }): Promise<RequestProgress | null>;
  /** Moves a run as far as it can go now. A schedule's run, which has no `id` yet, is created first. */
  advanceRun(request: RunInput & { withStepIds: boolean }): Promise<RunProgress | null>;
  /** Puts a signal from outside through admission. If it is admitted, it comes back as a notice. */
  admitSignal(request: { name: PublicSignal; payload: unknown; key: string }): Promise<{ refused?: string }>;
}
