/** Remote agents' registrations and subscriptions. */

import { EvercrewError } from '../../protocol/errors.ts';
import type { Json } from '../../protocol/json.ts';
import { pack, packOptional } from '../../store/packed.ts';
import type { Tx } from '../../store/store.ts';
import { clearAgentCache, hostedSwarmAgents } from './agents.ts';
import { abortAll } from './cancel-requests.ts';
import { connectionsOf, dropConnections } from './connections.ts';
import { received } from './replies.ts';

export async function register(
  tx: Tx,
  {
    name,
    base,
    capabilities,
    description,
  }: { name: string; base: string; capabilities: string[]; description?: string },
) {
  const { db } = tx;
  if ((await hostedSwarmAgents(tx)).some(({ aliases }) => aliases.includes(name))) {
    throw new EvercrewError('FORBIDDEN', `The name "${name}" belongs to a hosted agent. Choose another.`);
  }
  const fields = {
    base: pack(base),
    seen_at: tx.now,
    capabilities: pack(capabilities),
    description: packOptional(description),
  };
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

/**
 * Removes a remote agent with its mail and subscriptions. Requests that only it could answer fail. Its storage is kept.
 */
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
