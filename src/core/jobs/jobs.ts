import type { Caller, Owner } from '../../protocol/caller.ts';
import { OPERATOR } from '../../protocol/caller.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import { isFinal, type JobState, newJob, shorten } from '../../protocol/job.ts';
import { present } from '../../protocol/json.ts';
import { describeLimit } from '../../protocol/limits.ts';
import type { JobBrief } from '../../protocol/temporal.ts';
import { cut } from '../../protocol/text.ts';
import type { OutputSpec } from '../../protocol/turn-options.ts';
import { pack, packOptional } from '../../store/packed.ts';
import { countJobs, findThread, jobStateOf, ownerOf, planOf, runningTurn } from '../../store/rows.ts';
import type { Tx } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import { assertRoomInBacklog } from '../backlog/back-pressure.ts';
import { enterOrHold } from '../backlog/backlog.ts';
import { attach, contentOf, filesToSend, type StoredFile } from '../files/files.ts';
import { getTask, syncPlanTask } from '../plans/plans.ts';
import { assertOwnRepeat, assertRepeat, fingerprintOf, generateId } from '../threads/ids.ts';
import { findPosted, post } from '../threads/inbox.ts';
import { createThread, type Launcher, operatorContextOf } from '../threads/threads.ts';
import { changeJob, emitJobEvents } from '../transitions/change-job.ts';
import { runningOrQueued, type Slots, statusOnResuming } from '../transitions/job-slots.ts';
import { abortTurns } from '../turns/turns.ts';
import { assertMayInstruct } from '../users/access.ts';
import { accountKey, countAdmission } from '../users/limits.ts';
import { answerSkill } from '../waits/answers.ts';

export type Dispatch = {
  id?: string;
  task: string;
  launcher?: Launcher;
  /** Set where the job's workflow is running already. */
  workflowId?: string;
  /** Set where a caller sends the job, rather than an agent or a pipeline. */
  caller?: Caller;
  /** Whether other work of the same user waits for it. */
  isNested?: boolean;
  files?: StoredFile[];
  output?: OutputSpec;
  /** That of the turn that dispatches it. */
  typedBy?: number | null;
} & (
  | { chat: Thread; planTask?: string /** A specialist. Default: the chat's own. */; agent?: string }
  | (Owner & { chat?: undefined; planTask?: undefined; agent: string })
);

export async function dispatchJob(tx: Tx, request: Dispatch): Promise<Thread> {
  const { db } = tx;
  const {
    id = generateId('job'),
    task,
    chat,
    planTask,
    launcher,
    caller,
    isNested = false,
    files = [],
    output,
  } = request;
  const agent = request.chat ? (request.agent ?? request.chat.agent) : request.agent;
  const lead = chat && chat.agent !== agent ? chat.agent : null;
  if (chat && caller) assertMayInstruct(caller, chat);
  const given = chat ? await ownerOf(db, chat) : request;
  const isByUser = caller !== undefined && !caller.operator;
  const { user, context } = isByUser
    ? { ...caller, context: caller.context ?? (chat && (await operatorContextOf(db, chat.n))) }
    : given;
  // A user's context is no part of what they sent, and may have changed by the time of a repeat.
  const fingerprint = fingerprintOf({
    task,
    chat: chat?.n,
    agent,
    context: isByUser ? undefined : context,
    files: contentOf(files),
    output: output?.schema,
  });
  const found = await findThread(db, 'job', id);
  if (found) {
    assertOwnRepeat('job', id, found, fingerprint, user);
    return found;
  }

  if (chat && planTask !== undefined) getTask(await planOf(db, chat.n), planTask);
  const slots = { chat: chat?.n ?? null, user: user ?? null, agent, lead };
  if (caller) await assertRoomInBacklog(tx, slots.user);
  if (caller) await countAdmission(tx, slots);
  const status = await runningOrQueued(tx, slots, isNested);
  if (status === 'queued') await assertRoomInQueue(tx, slots, chat);

  const place = { chat: slots.chat, process: chat?.process ?? null, ...present({ workflow_id: request.workflowId }) };
  const job = await createThread(tx, { kind: 'job', id, agent, lead, ...place, fingerprint, user, context, launcher });
  const state = newJob(id, task, status, tx.now);
  await db
    .insertInto('jobs')
    .values({
      thread: job.n,
      chat: job.chat,
      agent,
      lead,
      typed_by: request.typedBy,
      user_id: job.user,
      status,
      is_nested: isNested ? 1 : 0,
      started: 0,
      plan_task: packOptional(planTask),
      state: pack(state),
    })
    .execute();
  const turn = await post(tx, job.n, { kind: 'task' }, { pending: true, text: task, options: output && { output } });
  await attach(tx, job.n, files, { turn, role: 'given' });
  if (!launcher && !request.workflowId && (await enterOrHold(tx, job))) await requestWorkflow(tx, job, state);
  await emitJobEvents(tx, job, chat, state, { name: 'WorkerDispatched', data: { jobId: id, task } });
  if (chat && planTask !== undefined) await syncPlanTask(tx, chat, planTask, 'ongoing');
  return job;
}

async function assertRoomInQueue({ db, limits }: Tx, slots: Slots, chat: Thread | undefined): Promise<void> {
  if ((await countJobs(db, chat ? { chat: chat.n } : accountKey(slots), 'queued')) < limits.maxQueuedJobs) return;
  const limit = describeLimit(limits, 'maxQueuedJobs');
  throw new EvercrewError(
    'TOO_MANY',
    `${chat ? `Chat "${chat.id}"` : 'The user'} has as many jobs queued as it may: ${limit}.`,
  );
}

/** A chat's workflow starts its jobs as children; the inbox dispatcher starts a job that has no chat. */
export async function requestWorkflow(tx: Tx, job: Thread, state: JobState): Promise<void> {
  if (job.chat === null) await post(tx, job.n, { kind: 'open' });
  else await post(tx, job.chat, { kind: 'dispatch', job: briefOf(job, state) });
}

export function briefOf(
  job: Pick<Thread, 'id' | 'workflow_id' | 'agent' | 'lead'>,
  { task, status }: JobState,
): JobBrief {
  return {
    id: job.id,
    workflowId: job.workflow_id,
    task: cut(task, 200),
    status,
    ...(job.lead && { agent: job.agent }),
  };
}

/** `caller` is set unless the chat's agent passes the answer on. */
export async function answerJob(
  tx: Tx,
  job: Thread,
  request: { answer: string; questionId?: string; id?: string; caller?: Caller; files?: string[] },
) {
  const { answer, id } = request;
  const key = id === undefined ? undefined : `answer/${id}`;
  const files = await filesToSend(tx, request.caller ?? OPERATOR, job.user, request.files);
  const fingerprint = fingerprintOf({ job: job.n, answer, questionId: request.questionId, files: contentOf(files) });
  const found = key && (await findPosted(tx.db, key));
  if (found && id) return assertRepeat('answer', id, found, fingerprint);

  const state = await jobStateOf(tx.db, job.n);
  const questionId = state.pendingQuestion?.questionId;
  if (questionId === undefined) {
    const why = state.status === 'waiting_for_input' ? 'waits for a person to approve a call' : `is ${state.status}`;
    throw new EvercrewError('CONFLICT', `Job "${job.id}" has no open question: it ${why}.`);
  }
  if (request.questionId !== undefined && request.questionId !== questionId) {
    throw new EvercrewError('CONFLICT', `The open question of job "${job.id}" is "${questionId}", not that one.`);
  }
  if (request.caller) await countAdmission(tx, job);
  const asking = await runningTurn(tx.db, job.n);
  if (asking && (await answerSkill(tx, job, answer, { key, fingerprint })))
    return attach(tx, job.n, files, { turn: asking.id, role: 'given' });
  const status = await statusOnResuming(tx, job);
  const change = { kind: 'answer', at: tx.now, questionId, answer, status } as const;
  const turn = await post(tx, job.n, shorten(change), { key, fingerprint, pending: true, text: answer });
  await attach(tx, job.n, files, { turn, role: 'given' });
  await changeJob(tx, job, change);
}

export async function cancelJob(tx: Tx, job: Thread): Promise<void> {
  const { status } = await jobStateOf(tx.db, job.n);
  if (status === 'cancelled') return;
  if (isFinal(status)) throw new EvercrewError('CONFLICT', `Job "${job.id}" cannot be cancelled: it has ${status}.`);
  const change = { kind: 'cancel', at: tx.now } as const;
  await abortTurns(tx, job, { status: 'stopped' });
  await post(tx, job.n, change);
  await changeJob(tx, job, change);
}

/** For a job whose workflow is gone. */
export async function abandonJob(tx: Tx, job: Thread, error: string): Promise<void> {
  await abortTurns(tx, job, { status: 'failed', error });
  await changeJob(tx, job, { kind: 'fail', at: tx.now, error });
}
