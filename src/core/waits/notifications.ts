/** A notification is kept after it has woken the calls that wait for it, since others may have yet to reach their wait. */
import { sql } from 'kysely';
import { EvercrewError } from '../../protocol/errors.ts';
import type { Json } from '../../protocol/json.ts';
import { MAX_NOTIFICATION_BYTES } from '../../protocol/limits.ts';
import { type Packed, pack } from '../../store/packed.ts';
import type { Db, Store, Tx } from '../../store/store.ts';
import { wakeCall } from './parking.ts';

/** How long a repeat is recognized. */
const KEPT_MS = 7 * 24 * 3600_000;
const BATCH = 500;

/** Returns the number of calls that were waiting for it. */
export async function notify(tx: Tx, agent: string, sent: { key: string; data?: Json; id?: string }): Promise<number> {
  const { db, now } = tx;
  const [key, data] = [pack(sent.key), pack(sent.data ?? null)];
  if (Buffer.byteLength(data) > MAX_NOTIFICATION_BYTES)
    throw new EvercrewError('TOO_LARGE', `A notification's data may have at most ${MAX_NOTIFICATION_BYTES} bytes.`);
  const added = await db
    .insertInto('notifications')
    .values({ agent, key, id: sent.id, created_at: now, data })
    .onConflict((conflict) => conflict.doNothing())
    .returning('n')
    .executeTakeFirst();
  if (!added) return 0;
  const waiting = db.selectFrom('journal').select(['thread', 'call_id']).distinct().where('settled', 'is', null);
  const calls = await waiting.where((eb) => eb.and({ key, agent })).execute();
  for (const call of calls) await wakeCall(tx, call);
  return calls.length;
}

export function nthNotification(
  db: Db,
  { agent, key }: { agent: string; key: Packed<string> },
  after: number,
  ordinal: number,
) {
  return db
    .selectFrom('notifications')
    .select(['n', 'created_at', 'data'])
    .where((eb) => eb.and({ agent, key }))
    .where('n', '>', after)
    .orderBy('n')
    .limit(1)
    .offset(ordinal - 1)
    .executeTakeFirst();
}

/** Deletes the old ones, but for those that an open call of their agent could still take. */
export async function expireNotifications(store: Store): Promise<void> {
  const findExpired = (db: Db, now: number) =>
    sql<{ n: number }>`
      with oldest as (
        select agent, min(notified) as notified from turns
        join threads on threads.n = turns.thread
        join calls on calls.thread = turns.thread and calls.turn = turns.id and calls.ok is null
        where turns.ended_at is null group by agent
      )
      select n from notifications left join oldest on oldest.agent = notifications.agent
      where created_at < ${now - KEPT_MS} and n <= coalesce(oldest.notified, n) limit ${BATCH}`.execute(db);
  for (;;) {
    const expired = (await store.read(({ db, now }) => findExpired(db, now))).rows.map(({ n }) => n);
    if (expired.length === 0) return;
    await store.writeUnsynced(({ db }) => db.deleteFrom('notifications').where('n', 'in', expired).execute());
  }
}
