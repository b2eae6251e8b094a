/** The servers that agents connect to, and the clearing up after one that has gone. */

import type { Tx } from '../../store/store.ts';
import { acquireLease } from '../leases/leases.ts';
import { removeChild } from './children.ts';
import { dropConnections } from './connections.ts';

/** A hub needs a row only once it has a connection, and gets a new one after being taken for dead. */
export async function registerHub(tx: Tx, id: string): Promise<void> {
  // A hub is removed when its lease expires, so it must not be added under one that has expired already.
  await acquireLease(tx, id);
  await tx.db
    .insertInto('hubs')
    .values({ id })
    .onConflict((conflict) => conflict.column('id').doNothing())
    .execute();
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
