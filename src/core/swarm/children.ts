/** What every hub must know of the child agents that any of them has launched. */

import { createHash } from 'node:crypto';
import { EvercrewError } from '../../protocol/errors.ts';
import { describeLimit } from '../../protocol/limits.ts';
import { type Packed, pack, unpack } from '../../store/packed.ts';
import { COUNT } from '../../store/rows.ts';
import type { Db, Tx } from '../../store/store.ts';
import type { Row } from '../../store/tables.ts';
import { remoteSwarmAgents } from './agents.ts';
import { forget } from './members.ts';

export function findChild(db: Db, id: string): Promise<Row<'children'> | undefined> {
  return db.selectFrom('children').selectAll().where('id', '=', pack(id)).executeTakeFirst();
}

/** The store keeps this in place of a child's token. */
function hashOf(token: string): string {
  return createHash('sha256').update(token).digest('hex');
}

export function childByToken(db: Db, token: string) {
  return db.selectFrom('children').select(['id', 'base']).where('token_hash', '=', hashOf(token)).executeTakeFirst();
}

/** Which request of which process asked for which agent. */
type ChildLaunch = Pick<Row<'children'>, 'parent' | 'instance' | 'key' | 'base'>;

/** The child that this very request has launched before, if it is being repeated. */
export function findLaunched(db: Db, launch: ChildLaunch) {
  return db
    .selectFrom('children')
    .select(['id', 'hub'])
    .where((eb) => eb.and(launch))
    .executeTakeFirst();
}

export async function addChild(
  { db, limits }: Tx,
  child: ChildLaunch & Pick<Row<'children'>, 'id' | 'hub'>,
  token: string,
) {
  const running = await db.selectFrom('children').select(COUNT).where('hub', '=', child.hub).executeTakeFirstOrThrow();
  if (running.count >= limits.maxChildren) {
    throw new EvercrewError(
      'TOO_MANY',
      `As many child agents are running as may: ${describeLimit(limits, 'maxChildren')}.`,
    );
  }
  await db
    .insertInto('children')
    .values({ ...child, token_hash: hashOf(token) })
    .execute();
}

/** A hub's children, each with a connection of the process that launched it, if that has one. */
export function childrenOfHub(db: Db, hub: string) {
  return db
    .selectFrom('children')
    .leftJoin('connections as parents', (join) =>
      join.onRef('parents.member', '=', 'parent').onRef('parents.instance', '=', 'children.instance'),
    )
    .select(['children.id', 'is_registered', 'is_stopping', 'parents.id as connection'])
    .where('children.hub', '=', hub)
    .execute();
}

export async function markChild(tx: Tx, id: string, fields: { is_registered: 1 } | { is_stopping: 1 }): Promise<void> {
  await tx.db.updateTable('children').set(fields).where('id', '=', pack(id)).execute();
  tx.announce('children');
}

/** Marks the children of the process behind a connection, so that their hubs stop them. */
export async function stopChildren(tx: Tx, { member, instance }: Row<'connections'>): Promise<void> {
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
