/**
 * How one process knows that another lives. Each has a lease, which it keeps renewing. The agents that it hosts, its
 * swarm connections and the calls that it has started are its own until another process marks that lease as expired.
 */

import { hostname } from 'node:os';
import { sql } from 'kysely';
import { isAlive } from '../../common/is-alive.ts';
import { preparedFirst } from '../../store/prepared.ts';
import type { Db, Reading, Tx } from '../../store/store.ts';
import type { Row } from '../../store/tables.ts';

export const RENEWAL_MS = 1000;
/** With no process left to mark it as expired, a lease that has been silent for this long is shown as offline. */
const OFFLINE_MS = 15_000;

const RECENT_EVENTS = 200;

export type Lease = Row<'leases'>;

export async function acquireLease({ db, now }: Tx, id: string): Promise<void> {
  await db
    .insertInto('leases')
    .values({ process: id, machine: hostname(), pid: process.pid, seen_at: now, is_expired: 0 })
    .onConflict((conflict) => conflict.column('process').doUpdateSet({ seen_at: now, is_expired: 0 }))
    .execute();
}

/** An expired lease holds again. Returns false if there is none, because all that the process had was cleared away. */
export async function renewLease(db: Db, id: string): Promise<boolean> {
  const renewal = db.updateTable('leases').set({ seen_at: Date.now(), is_expired: 0 }).where('process', '=', id);
  return (await renewal.executeTakeFirstOrThrow()).numUpdatedRows > 0n;
}

export function listLeases(db: Db): Promise<Lease[]> {
  return db.selectFrom('leases').selectAll().execute();
}

/** Returns false, and changes nothing, if the lease has been renewed since it was read. */
export async function markExpired(tx: Tx, { process, seen_at }: Lease): Promise<boolean> {
  const { numUpdatedRows } = await tx.db
    .updateTable('leases')
    .set({ is_expired: 1 })
    .where((eb) => eb.and({ process, seen_at }))
    .executeTakeFirstOrThrow();
  tx.announce('leases');
  return numUpdatedRows > 0n;
}

/** The ids of the processes to show as online. It goes by the clock too, so no takeover may rest on it. */
export function onlineProcesses({ db, now }: Reading) {
  return db
    .selectFrom('leases')
    .select('leases.process')
    .where('is_expired', '=', 0)
    .where('seen_at', '>', now - OFFLINE_MS);
}

const leasedHost = preparedFirst((db, agent: string, id: string) =>
  db
    .selectFrom('hosts')
    .innerJoin('leases', 'leases.process', 'hosts.process')
    .select('hosts.process')
    .where((eb) => eb.and({ agent, 'hosts.process': id, is_expired: 0 })),
);

/** Whether another process has started a model or skill call of this agent, and may still be running it. */
export async function isRunningElsewhere(
  db: Db,
  call: { process: string | null },
  { host, agent }: { host: string; agent: { id: string } },
): Promise<boolean> {
  return call.process !== null && call.process !== host && (await leasedHost(db, agent.id, call.process)) !== undefined;
}

/**
 * Whether another process on this machine is known to have ended. In a container each start has the same pid, so a row
 * with this process's pid is an earlier start's. Containers may also share a host name without seeing each other's
 * processes, so over a networked store this is no proof by itself.
 */
export function hasExited({ machine, pid }: Lease): boolean {
  return machine === hostname() && (pid === process.pid || !isAlive(pid));
}

/** The workflows that have had one of the latest events since this time. */
export async function recentWorkflows(db: Db, since: number): Promise<string[]> {
  const latest = db
    .selectFrom('events')
    .select(['chat', 'job', 'created_at'])
    .orderBy('id', 'desc')
    .limit(RECENT_EVENTS);
  const rows = await db
    .selectFrom(latest.as('latest'))
    .innerJoin('threads', (join) => join.on(sql<boolean>`n = coalesce(latest.job, latest.chat)`))
    .select('workflow_id')
    .distinct()
    .where('latest.created_at', '>', since)
    .execute();
  return rows.map((row) => row.workflow_id);
}
