/** What dropped turns have left outside the transcript, through which the model would otherwise still hear of them. */
import { isFinal } from '../../protocol/job.ts';
import { isRecord } from '../../protocol/json.ts';
import { pack, unpack } from '../../store/packed.ts';
import { getThread, IS_PENDING, jobStateOf } from '../../store/rows.ts';
import type { Db, Tx } from '../../store/store.ts';
import type { Row, Thread } from '../../store/tables.ts';
import { cancelJob } from '../jobs/jobs.ts';
import { syncPlanTask } from '../plans/plans.ts';
import { post } from '../threads/inbox.ts';

/** Cancels the jobs and deletes the schedules and the facts that this turn and those after it have made. */
export async function dropStartedWork(tx: Tx, chat: Thread, first: Pick<Row<'turns'>, 'id' | 'start_event'>) {
  const { db } = tx;
  const start = await db
    .selectFrom('events')
    .select('created_at')
    .where('id', '=', first.start_event)
    .executeTakeFirst();
  const since = start?.created_at ?? 0;
  const made = (skill: string) => callsOf(db, chat, first.id, skill);

  for (const { id } of await made('_sre_Memory_Remember'))
    await db.deleteFrom('memories').where('id', '=', id).where('created_at', '>=', since).execute();
  const schedules = await made('_sre_Schedule_Create');
  for (const { id } of schedules) await db.deleteFrom('schedules').where('id', '=', id).execute();

  const dispatched = new Set((await made('_sre_Worker_Dispatch')).map(({ id }) => id));
  const scheduled = new Set(schedules.map(({ task }) => task.trim()));
  const later = db.selectFrom('threads').select('id').where('chat', '=', chat.n).where('created_at', '>=', since);
  const dropped = new Set<string>();
  // The newest first, so that no queued job starts in the slot of one that was cancelled.
  for (const { id } of await later.orderBy('n', 'desc').execute()) {
    const job = await getThread(db, 'job', id);
    const { task, status } = await jobStateOf(db, job.n);
    if (!dispatched.has(id) && !scheduled.has(task)) continue;
    await db.updateTable('jobs').set({ is_dropped: 1, plan_task: null }).where('thread', '=', job.n).execute();
    if (!isFinal(status)) await cancelJob(tx, job);
    dropped.add(id);
  }
  for (const { seq, jobId } of await pendingReports(db, chat))
    if (dropped.has(jobId)) await db.updateTable('inbox').set({ pending: 0 }).where('seq', '=', seq).execute();
}

/** A job from before the cut may have been reported on after it. Its result or its question must not be lost. */
export async function repeatDroppedReports(tx: Tx, chat: Thread, from: number): Promise<void> {
  const { db } = tx;
  const pending = new Set((await pendingReports(db, chat)).map(({ jobId }) => jobId));
  const jobs = await db
    .selectFrom('jobs')
    .select(['thread', 'state', 'plan_task', 'reported_in'])
    .where((eb) => eb.and({ chat: chat.n, is_dropped: 0 }))
    .where((eb) => eb('reported_in', '>=', from).or('plan_task', 'is not', null))
    .orderBy('thread')
    .execute();
  for (const { thread, state, plan_task, reported_in } of jobs) {
    const { id: jobId, status, pendingQuestion } = unpack(state);
    const isDropped = reported_in !== null && reported_in >= from;
    if (plan_task !== null && isFinal(status) && (isDropped || reported_in === null))
      await syncPlanTask(tx, chat, unpack(plan_task), status === 'completed' ? 'completed' : 'planned');
    if (!isDropped) continue;
    await db.updateTable('jobs').set({ reported_in: null }).where('thread', '=', thread).execute();
    if (pending.has(jobId) || !(pendingQuestion || status === 'completed' || status === 'failed')) continue;
    const report = { kind: 'report', jobId, status, surface: true, questionId: pendingQuestion?.questionId } as const;
    await post(tx, chat.n, report, { pending: true });
  }
}

/** The id that each call of a built-in skill has returned, and the task that it was given. */
async function callsOf(db: Db, chat: Thread, from: number, skill: string) {
  const calls = await db
    .selectFrom('calls')
    .select(['arguments', 'result'])
    .where((eb) => eb.and({ thread: chat.n, name: pack(skill), ok: 1 }))
    .where('turn', '>=', from)
    .execute();
  return calls.map((call) => {
    const [args, result] = [unpack(call.arguments), unpack(call.result)];
    return { id: String(isRecord(result) && (result.id ?? result.jobId)), task: String(isRecord(args) && args.task) };
  });
}

async function pendingReports(db: Db, chat: Thread) {
  const pending = db.selectFrom('inbox').select(['seq', 'notice']).where('thread', '=', chat.n).where(IS_PENDING);
  return (await pending.execute()).flatMap(({ seq, notice }) => {
    const report = unpack(notice);
    return report.kind === 'report' ? [{ seq, jobId: report.jobId }] : [];
  });
}
