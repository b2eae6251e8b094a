/** Remote agents' registrations and subscriptions, and the forgetting of what has grown old. */
import { EvercrewError } from '../../protocol/errors.ts';
import type { Json } from '../../protocol/json.ts';
import { pack, unpack } from '../../store/packed.ts';
import type { Tx } from '../../store/store.ts';
import { abortAll } from './cancel-requests.ts';
import { connectionsOf, dropConnections } from './connections.ts';
import { countDropped, finishMail } from './mail.ts';
import { clearAgentCache, hostedSwarmAgents } from './parties.ts';
import { received } from './replies.ts';

/** How long after its delivery a message can still be answered. */
const RECEIPT_MS = 3600_000;
const PRUNE_BATCH = 2000;

export async function register(
  tx: Tx,
  { name, base, capabilities }: { name: string; base: string; capabilities: string[] },
) {
  const { db } = tx;
  if ((await hostedSwarmAgents(tx)).some(({ aliases }) => aliases.includes(name))) {
    throw new EvercrewError('FORBIDDEN', `The name "${name}" belongs to a hosted agent. Choose another.`);
  }
  const fields = { base: pack(base), seen_at: tx.now, capabilities: pack(capabilities) };
  const { n } = await db
    .insertInto('members')
    .values({ name: pack(name), ...fields })
    .onConflict((conflict) => conflict.column('name').doUpdateSet(fields))
    .returning('n')
    .executeTakeFirstOrThrow();
  await db
    .deleteFrom('interests')
    .where((eb) => eb.and({ member: n, kind: 'capability' }))
    .execute();
  await addInterests(tx, n, 'capability', capabilities);
  return n;
}

export async function addInterests(
  tx: Tx,
  member: number,
  kind: 'topic' | 'capability',
  names: string[],
): Promise<void> {
  const rows = names.map((name) => ({ kind, name: pack(name), member }));
  if (rows.length > 0)
    await tx.db
      .insertInto('interests')
      .values(rows)
      .onConflict((conflict) => conflict.doNothing())
      .execute();
  clearAgentCache(tx);
}

export async function unsubscribe(tx: Tx, member: number, topics: string[]): Promise<void> {
  const own = tx.db.deleteFrom('interests').where((eb) => eb.and({ member, kind: 'topic' }));
  if (topics.length > 0) await own.where('name', 'in', topics.map(pack)).execute();
  clearAgentCache(tx);
}

/** Its mail and subscriptions go, and requests that only it could answer fail. Its storage stays. */
export async function forget(tx: Tx, { n, name }: { n: number; name: string }): Promise<void> {
  const { db } = tx;
  const held = await received(db, n)
    .select('request')
    .where('done_at', 'is', null)
    .where('request', 'is not', null)
    .execute();
  await dropConnections(tx, await connectionsOf(db, n).execute());
  await db.deleteFrom('members').where('n', '=', n).execute();
  clearAgentCache(tx);
  tx.announce(`settled:${n}`);
  for (const { request } of held) {
    const holders = db
      .selectFrom('letters')
      .innerJoin('mail', 'letter', 'seq')
      .select('member')
      .where('request', '=', request);
    if (request === null || (await holders.executeTakeFirst())) continue;
    await abortAll(tx, [{ thread: request }], 'failed', {
      error: `The agent "${name}" is gone.`,
      code: 'AGENT_NOT_FOUND',
    });
  }
}

/** Removes some of what has expired, and returns whether there may be more. */
export async function prune(tx: Tx): Promise<boolean> {
  const { db, now } = tx;
  const expired = now - tx.limits.mailLifeMs;
  const away = await db
    .selectFrom('members')
    .select(['n', 'name'])
    .where('n', 'not in', db.selectFrom('connections').select('member'))
    .where('seen_at', '<', expired)
    .execute();
  for (const { n, name } of away) await forget(tx, { n, name: unpack(name) });

  const stale = db.selectFrom('letters').select('seq').where('created_at', '<', expired).where('request', 'is', null);
  await countDropped(tx, await finishMail(tx, (eb) => eb('letter', 'in', stale)));

  const spent = db
    .selectFrom('letters')
    .select('seq')
    .where('created_at', '<', now - RECEIPT_MS)
    .where((eb) => {
      const own = eb.selectFrom('mail').select('member').whereRef('letter', '=', 'letters.seq');
      return eb.not(eb.exists(own.where((mail) => mail('done_at', 'is', null).or('done_at', '>', now - RECEIPT_MS))));
    })
    .limit(PRUNE_BATCH);
  const settled = db
    .selectFrom('requests')
    .select('thread')
    .where('is_step', '=', 0)
    .where('ended_at', '<', expired)
    .limit(PRUNE_BATCH);
  const results = [
    await db.deleteFrom('letters').where('seq', 'in', spent).executeTakeFirstOrThrow(),
    await db.deleteFrom('threads').where('n', 'in', settled).executeTakeFirstOrThrow(),
  ];
  return results.some(({ numDeletedRows }) => Number(numDeletedRows) >= PRUNE_BATCH);
}

export async function reportStatus({ db }: Tx, member: number, status: Json): Promise<void> {
  await db
    .updateTable('members')
    .set({ status: pack(status) })
    .where('n', '=', member)
    .execute();
}

export async function countError({ db }: Tx, member: number): Promise<void> {
  await db
    .updateTable('members')
    .set((eb) => ({ errors: eb('errors', '+', 1) }))
    .where('n', '=', member)
    .execute();
}
