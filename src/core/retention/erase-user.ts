import { setImmediate as nextTurn } from 'node:timers/promises';
import { userTopic } from '../../store/changes.ts';
import type { Store, Tx } from '../../store/store.ts';
import { THREAD_COLUMNS } from '../../store/tables.ts';
import { collectFiles, discard } from '../files/collect.ts';
import { cancelRun } from '../pipelines/ending.ts';
import { runStatusOf } from '../pipelines/steps.ts';
import { abortRequest } from '../swarm/cancel-requests.ts';
import { deletionQueries } from '../threads/threads.ts';
import { unfinishedThreads } from '../threads/unfinished.ts';
import { disownUsage } from '../users/usage.ts';

const BATCH = 50;

/**
 * Cancels a user's work and deletes all that they own. It takes many short transactions, so that others can write in
 * between. If a crash cuts it off, calling it again finishes it.
 */
export async function eraseUser(store: Store, user: string): Promise<void> {
  // SQLite queries are synchronous, so without the pause a large erasure would block the event loop.
  while (await store.write((tx) => eraseSome(tx, user))) await nextTurn();
  await collectFiles(store);
  await store.scrub();
}

/** Returns whether there may be more. Unfinished work goes first and all at once, so none of it goes on meanwhile. */
async function eraseSome(tx: Tx, user: string): Promise<boolean> {
  const { db } = tx;
  await db.deleteFrom('schedules').where('user_id', '=', user).execute();
  const unfinished = await unfinishedThreads(db).where('user_id', '=', user).execute();
  // Remote agents and callers must learn that these have ended. Deleting their rows would tell no one.
  for (const thread of unfinished) {
    if (thread.kind === 'run' && (await runStatusOf(db, thread.n)) === 'running') await cancelRun(tx, thread);
    if (thread.kind === 'request') await abortRequest(tx, thread, 'cancelled');
  }
  const owned = db.selectFrom('threads').select(THREAD_COLUMNS).where('user_id', '=', user);
  const batch = unfinished.length > 0 ? unfinished : await owned.limit(BATCH).execute();
  // A job goes together with its chat, which may have yet to read its report.
  const roots = [...new Set(batch.map(({ n, chat }) => chat ?? n))];
  while (roots.length > 0) {
    const threads = roots.splice(0, BATCH);
    const jobs = await db.selectFrom('threads').select('n').where('chat', 'in', threads).execute();
    for (const query of deletionQueries(db, { threads })) await db.executeQuery(query);
    for (const n of [...threads, ...jobs.map((job) => job.n)]) tx.announce(`events:${n}`, `ended:${n}`);
    tx.announce('erasures');
  }
  if (batch.length > 0) return true;

  for (const table of ['events', 'memories', 'user_limits', 'admissions', 'webhooks'] as const)
    await db.deleteFrom(table).where('user_id', '=', user).execute();
  await discard(tx, (eb) => eb('user_id', '=', user));
  await disownUsage(tx, user);
  tx.announce(userTopic(user));
  return false;
}
