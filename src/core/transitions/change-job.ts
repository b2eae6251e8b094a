import type { WorkerEvent } from '../../protocol/events.ts';
import { advance, isFinal, type JobChange, type JobState } from '../../protocol/job.ts';
import { refs } from '../../protocol/refs.ts';
import { pack, unpack } from '../../store/packed.ts';
import { threadByNumber } from '../../store/rows.ts';
import { AGENT_EVENTS } from '../../store/scope.ts';
import type { Db, Tx } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import { syncPlanTask } from '../plans/plans.ts';
import { emitAgentEvent } from '../threads/events.ts';
import { post, postTurn } from '../threads/inbox.ts';
import { inlineOrPreview } from '../threads/values.ts';
import { productsOf } from './job-products.ts';
import { nextJobToStart, type Slots } from './job-slots.ts';
import { forwardEventToRuns, pauseSteps } from './notify-runs.ts';
import { settleByJob } from './settle-request.ts';

/**
 * Applies a change to a job, then emits its events, reports to its chat, updates its plan task, starts a queued job in
 * its slot, or settles its request.
 */
export async function changeJob(tx: Tx, job: Thread, change: JobChange, isParked = false): Promise<void> {
  await tx.reach.lock(AGENT_EVENTS);
  const was = await jobRowOf(tx.db, job.n);
  const before = was.state;
  if (isFinal(before.status)) return;
  const state = advance(before, change);
  const { status } = state;
  const { plan_task: planTask } = await tx.db
    .updateTable('jobs')
    .set({
      status,
      state: pack(state),
      updated_at: tx.now,
      ...(change.kind !== 'steer' && { started: 1, is_parked: isParked ? 1 : 0 }),
    })
    .where('thread', '=', job.n)
    .returning('plan_task')
    .executeTakeFirstOrThrow();

  const chat = await threadByNumber(tx.db, job.chat);
  const event = await eventFor(tx.db, job, change);
  await emitJobEvents(tx, job, chat, state, event);
  if (change.kind === 'steer') return;
  await pauseSteps(tx, job, was, { state, isParked });
  if (event?.name === 'WorkerQuestion' || event?.name === 'WorkerAnswered') await forwardEventToRuns(tx, job, event);
  else if (before.pendingQuestion && isFinal(status))
    await forwardEventToRuns(tx, job, { name: 'WorkerCancelled', data: { jobId: job.id } });
  if (chat) await reportToChat(tx, chat, state, change, unpack(planTask));
  else if (isFinal(status)) await settleByJob(tx, job, state);
  if (before.status === 'running') await startQueuedJobs(tx, job);
}

export async function jobRowOf(db: Db, job: number): Promise<{ state: JobState; isParked: boolean }> {
  const row = await db
    .selectFrom('jobs')
    .select(['state', 'is_parked'])
    .where('thread', '=', job)
    .executeTakeFirstOrThrow();
  return { state: unpack(row.state), isParked: row.is_parked === 1 };
}

/** Frees or takes the slot of a job whose status stays as it is. */
export async function setParked(tx: Tx, job: Thread, state: JobState, isParked: boolean): Promise<void> {
  await tx.reach.lock(AGENT_EVENTS);
  await tx.db
    .updateTable('jobs')
    .set({ is_parked: isParked ? 1 : 0 })
    .where('thread', '=', job.n)
    .execute();
  await pauseSteps(tx, job, { state, isParked: !isParked }, { state, isParked });
  if (isParked) await startQueuedJobs(tx, job);
}

async function reportToChat(tx: Tx, chat: Thread, job: JobState, { kind }: JobChange, planTask?: string) {
  const { id: jobId, status } = job;
  const surface = kind === 'ask' || kind === 'complete' || kind === 'fail';
  const questionId = job.pendingQuestion?.questionId;
  const report = { kind: 'report', jobId, status, surface, questionId } as const;
  await (surface ? postTurn(tx, chat, report, { pending: true }) : post(tx, chat.n, report));
  if (planTask !== undefined && isFinal(status))
    await syncPlanTask(tx, chat, planTask, status === 'completed' ? 'completed' : 'planned');
}

export async function emitJobEvents(
  tx: Tx,
  job: Thread,
  chat: Thread | undefined,
  state: JobState,
  event?: WorkerEvent,
) {
  const source = { agent: job.agent, lead: job.lead, user: job.user, job: job.n, chat: chat?.n, chatId: chat?.id };
  if (event) await emitAgentEvent(tx, source, event);
  await emitAgentEvent(tx, source, { name: 'WorkerStatusChanged', data: { jobId: job.id, status: state.status } });
}

/** Starts as many of the jobs that wait for these slots as there is room for. */
export async function startQueuedJobs(tx: Tx, slots: Slots): Promise<void> {
  for (let job = await nextJobToStart(tx, slots); job; job = await nextJobToStart(tx, slots)) {
    if (job.chat === null || job.chat !== slots.chat) tx.reach.lockAll();
    const start = { kind: 'start', at: tx.now } as const;
    await post(tx, job.n, start);
    await changeJob(tx, job, start);
  }
}

async function eventFor(db: Db, { id: jobId, n }: Thread, change: JobChange): Promise<WorkerEvent | undefined> {
  switch (change.kind) {
    case 'start':
    case 'hold':
    case 'resume':
      return undefined;
    case 'steer':
      return { name: 'WorkerSteered', data: { jobId, text: change.text } };
    case 'ask':
      return { name: 'WorkerQuestion', data: { jobId, questionId: change.questionId, question: change.question } };
    case 'answer':
      return { name: 'WorkerAnswered', data: { jobId, answer: change.answer } };
    case 'complete': {
      const { value, ref } = inlineOrPreview(change.result, refs.jobResult(n));
      const { output, files } = await productsOf(db, n);
      return { name: 'WorkerCompleted', data: { jobId, result: value, ref, output: ref ? undefined : output, files } };
    }
    case 'fail':
      return { name: 'WorkerFailed', data: { jobId, error: change.error } };
    case 'cancel':
      return { name: 'WorkerCancelled', data: { jobId } };
  }
}
