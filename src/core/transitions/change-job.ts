import type { WorkerEvent } from '../../protocol/events.ts';
import { advance, isFinal, type JobChange, type JobState, type JobStatus } from '../../protocol/job.ts';
import { refs } from '../../protocol/refs.ts';
import { pack, unpack } from '../../store/packed.ts';
import { COUNT, jobStateOf, threadByNumber } from '../../store/rows.ts';
import type { Db, Tx } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import { syncPlanTask } from '../plans/plans.ts';
import { emitAgentEvent } from '../threads/events.ts';
import { post } from '../threads/inbox.ts';
import { inlineOrPreview } from '../threads/values.ts';
import { forwardEventToRuns, pauseSteps } from './notify-runs.ts';
import { settleByJob } from './settle-request.ts';

/**
 * Applies a change to a job, then emits its events, reports to its chat, updates its plan task, starts a queued job in
 * its slot, or settles its request.
 */
export async function changeJob(tx: Tx, job: Thread, change: JobChange): Promise<void> {
  const before = await jobStateOf(tx.db, job.n);
  if (isFinal(before.status)) return;
  const state = advance(before, change);
  const { status } = state;
  const { plan_task: planTask } = await tx.db
    .updateTable('jobs')
    .set({ status, state: pack(state), ...(change.kind !== 'steer' && { started: 1 }) })
    .where('thread', '=', job.n)
    .returning('plan_task')
    .executeTakeFirstOrThrow();

  const chat = await threadByNumber(tx.db, job.chat);
  const event = eventFor(job, change);
  await emitJobEvents(tx, job, chat, state, event);
  if (change.kind === 'steer') return;
  await pauseSteps(tx, job, before, state);
  const isAboutQuestion = before.pendingQuestion || state.pendingQuestion;
  if (isAboutQuestion)
    await forwardEventToRuns(
      tx,
      job,
      event?.name === 'WorkerQuestion' || event?.name === 'WorkerAnswered'
        ? event
        : { name: 'WorkerCancelled', data: { jobId: job.id } },
    );
  if (!chat) return isFinal(status) ? settleByJob(tx, job, state) : undefined;

  const surface = change.kind === 'ask' || change.kind === 'complete' || change.kind === 'fail';
  const questionId = state.pendingQuestion?.questionId;
  await post(tx, chat.n, { kind: 'report', jobId: job.id, status, surface, questionId }, { pending: surface });
  if (planTask !== null && isFinal(status)) {
    await syncPlanTask(tx, chat, unpack(planTask), status === 'completed' ? 'completed' : 'planned');
  }
  if (before.status === 'running') await startQueuedJobs(tx, chat);
}

export async function emitJobEvents(
  tx: Tx,
  job: Thread,
  chat: Thread | undefined,
  state: JobState,
  event?: WorkerEvent,
) {
  const source = { agent: job.agent, job: job.n, chat: chat?.n, chatId: chat?.id };
  if (event) await emitAgentEvent(tx, source, event);
  await emitAgentEvent(tx, source, { name: 'WorkerStatusChanged', data: { jobId: job.id, status: state.status } });
}

/** Starts as many of a chat's queued jobs as there is room for. */
export async function startQueuedJobs(tx: Tx, chat: Thread): Promise<void> {
  const next = await tx.db
    .selectFrom('jobs')
    .select('thread')
    .where((eb) => eb.and({ chat: chat.n, status: 'queued' }))
    .orderBy('started', 'desc')
    .orderBy('thread')
    .limit(await freeSlots(tx.db, chat))
    .execute();
  for (const { thread } of next) {
    const job = await threadByNumber(tx.db, thread);
    if (!job) continue;
    const start = { kind: 'start', at: tx.now } as const;
    await post(tx, job.n, start);
    await changeJob(tx, job, start);
  }
}

/** The status of a job that is new, or no longer waits for a person. */
export async function runningOrQueued({ db }: Tx, chat: Thread | undefined): Promise<'running' | 'queued'> {
  return !chat || (await freeSlots(db, chat)) > 0 ? 'running' : 'queued';
}

async function freeSlots(db: Db, chat: Thread): Promise<number> {
  const agent = await db
    .selectFrom('agents')
    .select('max_workers')
    .where('id', '=', chat.agent)
    .executeTakeFirstOrThrow();
  return Math.max(0, agent.max_workers - (await countJobs(db, chat.n, 'running')));
}

export async function countJobs(db: Db, chat: number, status: JobStatus): Promise<number> {
  const jobs = db.selectFrom('jobs').where((eb) => eb.and({ chat, status }));
  return (await jobs.select(COUNT).executeTakeFirstOrThrow()).count;
}

function eventFor({ id: jobId, n }: Thread, change: JobChange): WorkerEvent | undefined {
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
      return { name: 'WorkerCompleted', data: { jobId, result: value, ref } };
    }
    case 'fail':
      return { name: 'WorkerFailed', data: { jobId, error: change.error } };
    case 'cancel':
      return { name: 'WorkerCancelled', data: { jobId } };
  }
}
