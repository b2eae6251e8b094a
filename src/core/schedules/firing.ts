/** A firing starts its job and moves the schedule on in one transaction, so it happens once whichever process crashes. */
import { setImmediate as nextTurn } from 'node:timers/promises';
import { nextTimes } from '../../common/cron/next-times.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import { pack, unpack } from '../../store/packed.ts';
import { threadByNumber } from '../../store/rows.ts';
import { isRefusal, type Reading, type Store, type Tx, undoable } from '../../store/store.ts';
import type { Row } from '../../store/tables.ts';
import { dispatchJob } from '../jobs/jobs.ts';

export const FIRING_MS = 500;
const BATCH = 20;
/** A schedule that fires once must not be lost to a full queue, so it is tried again after this long. */
const RETRY_MS = 60_000;

/** Only a process that hosts an agent fires its schedules, so that no jobs pile up while there is none. */
export async function fireDueSchedules(store: Store, agents: string[]): Promise<void> {
  if (agents.length === 0) return;
  const due = ({ db, now }: Reading) =>
    db.selectFrom('schedules').where('next_at', '<=', now).where('agent', 'in', agents).orderBy('next_at');
  while (await store.read((reading) => due(reading).select('n').limit(1).executeTakeFirst())) {
    await store.write(async (tx) => {
      for (const schedule of await due(tx).selectAll().limit(BATCH).execute()) await fire(tx, schedule);
    });
    await nextTurn();
  }
}

/** However many of its times were missed, it fires once. */
async function fire(tx: Tx, schedule: Row<'schedules'>): Promise<void> {
  const { db, now } = tx;
  const { n, cron, timezone } = schedule;
  const [next = null] = cron === null ? [] : nextTimes({ cron, timezone }, now, 1);
  const own = db.updateTable('schedules').where('n', '=', n);
  try {
    const job = await undoable(tx, () => startJob(tx, schedule));
    if (next === null && schedule.origin === 'model') await db.deleteFrom('schedules').where('n', '=', n).execute();
    else await own.set({ next_at: next, fired_at: now, last_job: job.id, error: null }).execute();
  } catch (error) {
    if (!isRefusal(error)) throw error;
    await own.set({ next_at: next ?? now + RETRY_MS, error: pack(error.message) }).execute();
  }
}

async function startJob(tx: Tx, { agent, chat: n, user_id, last_job, ...schedule }: Row<'schedules'>) {
  const { db } = tx;
  const jobs = db.selectFrom('jobs').innerJoin('threads', 'n', 'thread').select('id');
  if (
    last_job &&
    (await jobs.where((eb) => eb.and({ kind: 'job', id: last_job, status: 'queued', started: 0 })).executeTakeFirst())
  )
    throw new EvercrewError(
      'TOO_MANY',
      `A time was skipped, since the job "${last_job}" was still waiting for a slot.`,
    );
  const chat = await threadByNumber(db, n);
  const task = unpack(schedule.task);
  const job = await dispatchJob(
    tx,
    chat ? { task, chat } : { task, agent, user: user_id ?? undefined, context: unpack(schedule.context) },
  );
  await db.updateTable('jobs').set({ schedule: schedule.id }).where('thread', '=', job.n).execute();
  return job;
}
