import { EvercrewError } from '../../protocol/errors.ts';
import { isFinal, type JobState, newJob, shorten } from '../../protocol/job.ts';
import type { Json } from '../../protocol/json.ts';
import { describeLimit } from '../../protocol/limits.ts';
import type { JobBrief } from '../../protocol/temporal.ts';
import { cut } from '../../protocol/text.ts';
import { pack, packOptional } from '../../store/packed.ts';
import { contextOf, findThread, jobStateOf, planOf, threadByNumber } from '../../store/rows.ts';
import type { Tx } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import { getTask, syncPlanTask } from '../plans/plans.ts';
import { assertRepeat, fingerprintOf, generateId } from '../threads/ids.ts';
import { findPosted, post } from '../threads/inbox.ts';
import { createThread, type Launcher } from '../threads/threads.ts';
import { changeJob, countJobs, emitJobEvents, runningOrQueued } from '../transitions/change-job.ts';
import { abortTurns } from '../turns/turns.ts';

export type Dispatch = { id?: string; task: string; launcher?: Launcher } & (
  | { chat: Thread; planTask?: string }
  | { chat?: undefined; planTask?: undefined; agent: string; context?: Json }
);

export async function dispatchJob(tx: Tx, request: Dispatch): Promise<Thread> {
  const { db } = tx;
  const { id = generateId('job'), task, chat, planTask, launcher } = request;
  const { agent, context } = chat ? { agent: chat.agent, context: await contextOf(db, chat.n) } : request;
  const fingerprint = fingerprintOf({ task, chat: chat?.n, agent, context });
  const found = await findThread(db, 'job', id);
  if (found) {
    assertRepeat('job', id, found, fingerprint);
    return found;
  }

  if (chat && planTask !== undefined) getTask(await planOf(db, chat.n), planTask);
  const status = await runningOrQueued(tx, chat);
  if (chat && status === 'queued' && (await countJobs(db, chat.n, 'queued')) >= tx.limits.maxQueuedJobs) {
    const limit = describeLimit(tx.limits, 'maxQueuedJobs');
    throw new EvercrewError('TOO_MANY', `Chat "${chat.id}" has as many jobs queued as it may: ${limit}.`);
  }

  const place = { chat: chat?.n ?? null, process: chat?.process ?? null };
  const job = await createThread(tx, { kind: 'job', id, agent, ...place, fingerprint, context, launcher });
  const state = newJob(id, task, status, tx.now);
  await db
    .insertInto('jobs')
    .values({
      thread: job.n,
      chat: job.chat,
      agent,
      status,
      started: 0,
      plan_task: packOptional(planTask),
      state: pack(state),
    })
    .execute();
  await post(tx, job.n, { kind: 'task' }, { pending: true, text: task });
  if (!launcher) await requestWorkflow(tx, job, state);
  await emitJobEvents(tx, job, chat, state, { name: 'WorkerDispatched', data: { jobId: id, task } });
  if (chat && planTask !== undefined) await syncPlanTask(tx, chat, planTask, 'ongoing');
  return job;
}

/** A chat's workflow starts its jobs as children; the inbox dispatcher starts a job that has no chat. */
export async function requestWorkflow(tx: Tx, job: Thread, state: JobState): Promise<void> {
  if (job.chat === null) await post(tx, job.n, { kind: 'open' });
  else await post(tx, job.chat, { kind: 'dispatch', job: briefOf(job, state) });
}

export function briefOf(job: Pick<Thread, 'id' | 'workflow_id'>, { task, status }: JobState): JobBrief {
  return { id: job.id, workflowId: job.workflow_id, task: cut(task, 200), status };
}

export async function answerJob(tx: Tx, job: Thread, request: { answer: string; questionId?: string; id?: string }) {
  const { answer, id } = request;
  const key = id === undefined ? undefined : `answer/${id}`;
  const fingerprint = fingerprintOf({ job: job.n, answer, questionId: request.questionId });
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
  const status = await runningOrQueued(tx, await threadByNumber(tx.db, job.chat));
  const change = { kind: 'answer', at: tx.now, questionId, answer, status } as const;
  await post(tx, job.n, shorten(change), { key, fingerprint, pending: true, text: answer });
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
