/** Which hubs a remote agent is connected to, and so which of them hands out each piece of its mail. */
import { pack } from '../../store/packed.ts';
import type { Db, Tx } from '../../store/store.ts';
import type { Row } from '../../store/tables.ts';
import { clearAgentCache } from './agents.ts';
import { abortStreams } from './streams.ts';

export interface NewConnection {
  id: string;
  hub: string;
  member: number;
  instance: string;
}

export function listConnections(db: Db, member: number) {
  return connectionsOf(db, member).execute();
}

export function connectionsOf(db: Db, member: number) {
  return db.selectFrom('connections').selectAll().where('member', '=', member).orderBy('n');
}

/**
 * An instance that connects again has given up its earlier connection, whether or not that one's hub has noticed. Other
 * instances' connections are marked to be pinged, since this may be a restart of one of them. Returns the ids of those
 * replaced.
 */
export async function addConnection(tx: Tx, connection: NewConnection): Promise<string[]> {
  const { id, member } = connection;
  const instance = pack(connection.instance);
  const replaced = await connectionsOf(tx.db, member).where('instance', '=', instance).where('id', '<>', id).execute();
  await tx.db.updateTable('connections').set({ is_doubted: 1 }).where('member', '=', member).execute();
  await tx.db
    .insertInto('connections')
    .values({ ...connection, instance, is_doubted: 0 })
    .onConflict((conflict) => conflict.doNothing())
    .execute();
  await (replaced.length > 0 ? dropConnections(tx, replaced) : reassignMail(tx, member));
  return replaced.map((each) => each.id);
}

export async function confirmConnection(tx: Tx, member: number, id: string): Promise<void> {
  await tx.db.updateTable('connections').set({ is_doubted: 0 }).where('id', '=', id).execute();
  tx.announce(`settled:${member}`);
}

/** Their streams end, and their mail goes to the connections that are left. A hub closes any that it still has open. */
export async function dropConnections(tx: Tx, connections: Pick<Row<'connections'>, 'id' | 'member'>[]): Promise<void> {
  for (const { id } of connections) {
    await abortStreams(tx, id);
    await tx.db.deleteFrom('connections').where('id', '=', id).execute();
  }
  for (const member of new Set(connections.map(({ member }) => member))) await reassignMail(tx, member);
}

/** Mail without a hub goes to that of the oldest connection, all together, so that it stays in order. */
async function reassignMail(tx: Tx, member: number): Promise<void> {
  const { db } = tx;
  const hubs = (await connectionsOf(db, member).execute()).map(({ hub }) => hub);
  const [oldestHub] = hubs;
  await db
    .updateTable('members')
    .set((eb) => ({ hubs: pack(hubs), deals: eb('deals', '+', 1), seen_at: tx.now }))
    .where('n', '=', member)
    .execute();
  if (oldestHub !== undefined) {
    await db
      .updateTable('mail')
      .set({ hub: oldestHub })
      .where('member', '=', member)
      .where('done_at', 'is', null)
      .where((eb) => eb('hub', 'is', null).or('hub', 'not in', hubs))
      .execute();
  }
  clearAgentCache(tx);
  tx.announce(`settled:${member}`, 'children');
}
