/** An event is queued in the transaction that emits it, and stays queued until the receiver has taken it. */
import { randomBytes } from 'node:crypto';
import { backoffMs } from '../../common/retry.ts';
import type { Reading, Tx } from '../../store/store.ts';
import type { Row } from '../../store/tables.ts';

const GIVE_UP_MS = 24 * 3600_000;
const MIN_TRIES = 10;
const BACKOFF = { firstMs: 1000, maxMs: 3600_000, jitter: 0.2 };

export type Delivery = Row<'webhooks'>;

export async function queueWebhook(
  tx: Tx,
  type: string,
  data: object,
  source: { chat: number | null; user: string | null },
) {
  const { db, now } = tx;
  if (!tx.webhookEvents.has(type)) return;
  await db
    .insertInto('webhooks')
    .values({
      id: `msg_${randomBytes(16).toString('hex')}`,
      // A throwaway chat is deleted as soon as it has replied, which must not withdraw that reply.
      thread: db
        .selectFrom('threads')
        .select('n')
        .where('n', '=', source.chat ?? 0)
        .where('owner', 'is', null),
      user_id: source.user,
      created_at: now,
      due_at: now,
      body: JSON.stringify({
        type,
        timestamp: new Date(now).toISOString(),
        data: { ...data, user: source.user ?? undefined },
      }),
    })
    .execute();
  tx.announce('webhooks');
}

function due({ db, now }: Reading, limit: number) {
  return db.selectFrom('webhooks').select('n').where('due_at', '<=', now).orderBy('due_at').orderBy('n').limit(limit);
}

export async function hasDueWebhooks(reading: Reading): Promise<boolean> {
  return (await due(reading, 1).executeTakeFirst()) !== undefined;
}

/** Keeps other processes from these for a while. If this one dies, they fall due again after that. */
export async function claimWebhooks(tx: Tx, limit: number, forMs: number): Promise<Delivery[]> {
  const claim = tx.db.updateTable('webhooks').set({ due_at: tx.now + forMs });
  return (await claim.where('n', 'in', due(tx, limit)).returningAll().execute()).sort((a, b) => a.n - b.n);
}

export async function releaseWebhook({ db, now }: Tx, { n }: Delivery): Promise<void> {
  await db.updateTable('webhooks').set({ due_at: now }).where('n', '=', n).execute();
}

export async function markDelivered(tx: Tx, { n }: Delivery): Promise<void> {
  await tx.db.deleteFrom('webhooks').where('n', '=', n).execute();
  tx.publishFact({ kind: 'webhook', outcome: 'delivered', count: 1 });
}

/**
 * Returns how many events were given up. Age alone gives nothing up, since an event may have grown old while no process
 * ran. But a receiver that `isDown` may fail too slowly for each to be tried, so all that are old then go at once.
 */
export async function markFailed(tx: Tx, { n, tries, created_at }: Delivery, isDown = false): Promise<number> {
  const { db, now } = tx;
  tx.publishFact({ kind: 'webhook', outcome: 'failed', count: 1 });
  const due_at = now + Math.ceil(backoffMs(tries, BACKOFF));
  await db
    .updateTable('webhooks')
    .set({ tries: tries + 1, due_at })
    .where('n', '=', n)
    .execute();
  if (created_at >= now - GIVE_UP_MS || (tries < MIN_TRIES && !isDown)) return 0;
  const old = db.deleteFrom('webhooks').where('created_at', '<', now - GIVE_UP_MS);
  const count = Number((await (isDown ? old : old.where('n', '=', n)).executeTakeFirstOrThrow()).numDeletedRows);
  tx.publishFact({ kind: 'webhook', outcome: 'dropped', count });
  return count;
}
