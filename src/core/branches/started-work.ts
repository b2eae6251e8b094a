/** What dropped turns have left outside the transcript, through which the model would otherwise still hear of them. */
import { isFinal } from '../../protocol/job.ts';
import { isRecord } from '../../protocol/json.ts';
import { pack, unpack } from '../../store/packed.ts';
import { getThread, IS_PENDING } from '../../store/rows.ts';
import type { Db, Tx } from '../../store/store.ts';
import type { Row, Thread } from '../../store/tables.ts';
import { cancelJob } from '../jobs/jobs.ts';
import { syncPlanTask } from '../plans/plans.ts';
import { postTurn } from '../threads/inbox.ts';

/** When a turn began. The turns that a fork has copied count from the fork, since their effects are another chat's. */
export async function startOf(db: Db, chat: Thread, { start_event }: Pick<Row<'turns'>, 'start_event'>) {
  const start = await db.selectFrom('events').select('created_at').where('id', '=', start_event).executeTakeFirst();
  const made = await db.selectFrom('threads').select('created_at').where('n', '=', chat.n).executeTakeFirstOrThrow();
  return Math.max(start?.created_at ?? 0, made.created_at);
}

/** Cancels the jobs and deletes the schedules and the facts that the turn `from` and those after it have made. */
export async function dropStartedWork(tx: Tx, chat: Thread, from: number, since: number) {
  const { db } = tx;
  const forgetFacts = async (thread: Thread) => {
    for (const id of await idsFrom(db, thread, from, '_sre_Memory_Remember'))
      await db.deleteFrom('memories').where('id', '=', id).where('created_at', '>=', since).execute();
  };
  await forgetFacts(chat);
  const schedules = await idsFrom(db, chat, from, '_sre_Schedule_Create');
  for (const id of schedules)
    await db.deleteFrom('schedules').where('id', '=', id).where('chat', '=', chat.n).execute();

  const dispatched = await idsFrom(db, chat, from, '_sre_Worker_Dispatch');
  const later = db
    .selectFrom('jobs')
    .innerJoin('threads', 'n', 'thread')
    .select(['id', 'status', 'schedule'])
    .where('jobs.chat', '=', chat.n)
    .where('created_at', '>=', since);
  const dropped = new Set<string>();
  // The newest first, so that no queued job starts in the slot of one that was cancelled.
  for (const { id, status, schedule } of await later.orderBy('thread', 'desc').execute()) {
    if (!dispatched.has(id) && !schedules.has(schedule ?? '')) continue;
    const job = await getThread(db, 'job', id);
    await db.updateTable('jobs').set({ is_dropped: 1, plan_task: null }).where('thread', '=', job.n).execute();
    if (!isFinal(status)) await cancelJob(tx, job);
    await forgetFacts(job);
    dropped.add(id);
  }
  for (const { seq, jobId } of await pendingReports(db, chat))
    if (dropped.has(jobId)) await db.updateTable('inbox').set({ pending: 0 }).where('seq', '=', seq).execute();
}

/** The plan has gone back to what it was at the time `since`, but the jobs that have ended after that stay ended. */
export async function resyncPlan(tx: Tx, chat: Thread, since: number): Promise<void> {
  const ended = tx.db.selectFrom('jobs').select(['status', 'plan_task']).where('chat', '=', chat.n);
  for (const { status, plan_task } of await ended.where('updated_at', '>=', since).orderBy('updated_at').execute()) {
    if (plan_task !== null && isFinal(status))
      await syncPlanTask(tx, chat, unpack(plan_task), status === 'completed' ? 'completed' : 'planned');
  }
}

/** A job from before the cut may have been reported on after it. Its result or its question must not be lost. */
export async function repeatDroppedReports(tx: Tx, chat: Thread, from: number): Promise<void> {
  const { db } = tx;
  const pending = new Set((await pendingReports(db, chat)).map(({ jobId }) => jobId));
  const jobs = await db
    .selectFrom('jobs')
    .select(['thread', 'state'])
    .where((eb) => eb.and({ chat: chat.n, is_dropped: 0 }))
    .where('reported_in', '>=', from)
    .orderBy('thread')
    .execute();
  for (const { thread, state } of jobs) {
    const { id: jobId, status, pendingQuestion } = unpack(state);
    await db.updateTable('jobs').set({ reported_in: null }).where('thread', '=', thread).execute();
    if (pending.has(jobId) || !(pendingQuestion || status === 'completed' || status === 'failed')) continue;
    const report = { kind: 'report', jobId, status, surface: true, questionId: pendingQuestion?.questionId } as const;
    await postTurn(tx, chat, report, { pending: true });
  }
}

/** The ids that the calls of a built-in skill have returned. */
async function idsFrom(db: Db, { n }: Thread, from: number, skill: string): Promise<Set<string>> {
  const calls = await db
    .selectFrom('calls')
    .select('result')
    .where((eb) => eb.and({ thread: n, name: pack(skill), ok: 1 }))
    .where('turn', '>=', from)
    .execute();
  const results = calls.map(({ result }) => unpack(result));
  return new Set(results.flatMap((result) => (isRecord(result) ? String(result.id ?? result.jobId) : [])));
}

async function pendingReports(db: Db, chat: Thread) {
  const pending = db.selectFrom('inbox').select(['seq', 'notice']).where('thread', '=', chat.n).where(IS_PENDING);
  return (await pending.execute()).flatMap(({ seq, notice }) => {
    const report = unpack(notice);
    return report.kind === 'report' ? [{ seq, jobId: report.jobId }] : [];
  });
}
