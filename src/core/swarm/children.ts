/** What every hub must know of the child agents that any of them has launched. */
import { createHash } from 'node:crypto';
import { type Packed, pack, unpack } from '../../store/packed.ts';
import type { Db, Tx } from '../../store/store.ts';
import type { Row } from '../../store/tables.ts';
import { forget } from './members.ts';
import { remoteSwarmAgents } from './parties.ts';

export function findChild(db: Db, id: string): Promise<Row<'children'> | undefined> {
  return db.selectFrom('children').selectAll().where('id', '=', pack(id)).executeTakeFirst();
}

/** The store keeps this in place of a child's token. */
export function hashOf(token: string): string {
  return createHash('sha256').update(token).digest('hex');
}

export async function markChild(tx: Tx, id: string, fields: { is_registered: 1 } | { is_stopping: 1 }): Promise<void> {
  await tx.db.updateTable('children').set(fields).where('id', '=', pack(id)).execute();
  tx.announce('children');
}

/** Has their hubs stop the children of the process behind a connection. */
export async function dismissChildren(tx: Tx, { member, instance }: Row<'connections'>): Promise<void> {
  await tx.db
    .updateTable('children')
    .set({ is_stopping: 1 })
    .where((eb) => eb.and({ parent: member, instance }))
    .execute();
  tx.announce('children');
}

export async function removeChild(tx: Tx, id: Packed<string>): Promise<void> {
  await tx.db.deleteFrom('children').where('id', '=', id).execute();
  for (const member of await remoteSwarmAgents(tx, { name: unpack(id) })) await forget(tx, member);
  tx.announce('children');
}
