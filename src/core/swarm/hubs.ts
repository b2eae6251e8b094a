/** The servers that agents connect to, and the clearing up after one that has gone. */

import type { Db, Tx } from '../../store/store.ts';
import type { Row } from '../../store/tables.ts';
import { ownPresence } from '../agents/liveness.ts';
import { removeChild } from './children.ts';
import { dropConnections } from './connections.ts';

/** A hub needs a row only once it has a connection, and gets a new one after being taken for dead. */
export async function registerHub({ db, now }: Tx, id: string): Promise<void> {
  await db
    .insertInto('hubs')
    .values({ id, ...ownPresence(now) })
    .onConflict((conflict) => conflict.column('id').doUpdateSet({ seen_at: now }))
    .execute();
}

export async function markHubSeen({ db, now }: Tx, id: string): Promise<void> {
  await db.updateTable('hubs').set({ seen_at: now }).where('id', '=', id).execute();
}

export function otherHubs(db: Db, id: string) {
  return db.selectFrom('hubs').selectAll().where('id', '<>', id).execute();
}

/** Does nothing if the hub has been seen since that row was read. */
export async function removeSilentHub(tx: Tx, { id, seen_at }: Row<'hubs'>): Promise<void> {
  const stillSilent = tx.db.selectFrom('hubs').select('id').where('id', '=', id).where('seen_at', '=', seen_at);
  if (await stillSilent.executeTakeFirst()) await removeHub(tx, id);
}

export async function removeHub(tx: Tx, id: string): Promise<void> {
  const { db } = tx;
  await dropConnections(
    tx,
    await db.selectFrom('connections').select(['id', 'member']).where('hub', '=', id).execute(),
  );
  for (const child of await db.selectFrom('children').select('id').where('hub', '=', id).execute()) {
    await removeChild(tx, child.id);
  }
  await db.deleteFrom('hubs').where('id', '=', id).execute();
}
