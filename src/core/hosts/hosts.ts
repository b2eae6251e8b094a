import type { Compilable } from 'kysely';
import { EvercrewError } from '../../protocol/errors.ts';
import type { AgentProfile } from '../../protocol/resources.ts';
import { pack, packOptional } from '../../store/packed.ts';
import { threadByNumber } from '../../store/rows.ts';
import type { Db, Tx } from '../../store/store.ts';
import { THREAD_COLUMNS } from '../../store/tables.ts';
import { hasExited, offlineBefore, ownPresence } from '../agents/liveness.ts';
import { deleteChat } from '../chats/chats.ts';
import { deletionQueries } from '../threads/threads.ts';
import { startQueuedJobs } from '../transitions/change-job.ts';

/** How long a process that cannot be looked up by its pid may stay silent before it counts as dead. */
const SILENT_FOR_MS = 24 * 3600_000;

export interface HostedAgent {
  id: string;
  name: string;
  capabilities: string[];
  profile?: AgentProfile;
  maxWorkers: number;
}

export async function registerAgent(tx: Tx, host: string, agent: HostedAgent, stays: boolean): Promise<void> {
  const { db } = tx;
  const fields = {
    name: pack(agent.name),
    capabilities: pack(agent.capabilities),
    profile: packOptional(agent.profile),
    max_workers: agent.maxWorkers,
  };
  await db
    .insertInto('agents')
    .values({ id: agent.id, ...fields })
    .onConflict((conflict) => conflict.column('id').doUpdateSet(fields))
    .execute();
  await markHost(tx, host, agent.id, stays);

  // `maxWorkers` may have been raised since the agent last ran, and nothing else would start its queued jobs now.
  const queued = db.selectFrom('jobs').where('status', '=', 'queued');
  for (const row of await queued.where('agent', '=', agent.id).select('chat').distinct().execute()) {
    const chat = await threadByNumber(db, row.chat);
    if (chat) await startQueuedJobs(tx, chat);
  }
}

export async function markHost({ db, now }: Tx, host: string, agent: string, stays: boolean): Promise<void> {
  const presence = { stays: stays ? 1 : 0, seen_at: now } as const;
  await db
    .insertInto('hosts')
    .values({ process: host, agent, ...ownPresence(now), ...presence })
    .onConflict((conflict) => conflict.columns(['agent', 'process']).doUpdateSet(presence))
    .execute();
}

/** The agent's throwaway chats end here: nothing else could serve them. */
export async function unregisterAgent(tx: Tx, host: string, agent: string): Promise<void> {
  const { db } = tx;
  const throwaways = db.selectFrom('threads').select(THREAD_COLUMNS);
  for (const chat of await throwaways.where((eb) => eb.and({ owner: host, agent, kind: 'chat' })).execute()) {
    await deleteChat(tx, chat);
  }
  await db
    .deleteFrom('hosts')
    .where((eb) => eb.and({ process: host, agent }))
    .execute();
}

/** For an agent that no program defines any longer. Its chats and jobs are never deleted along with it. */
export async function forgetHosted({ db }: Tx, { id, name }: { id: string; name: string }): Promise<void> {
  const refuse = (why: string) =>
    new EvercrewError('CONFLICT', `The hosted agent "${name}" cannot be forgotten: ${why}.`);
  if (await db.selectFrom('hosts').select('pid').where('agent', '=', id).executeTakeFirst())
    throw refuse('a running program defines it');
  const threads = db.selectFrom('threads').select('n').where('agent', '=', id).where('kind', 'in', ['chat', 'job']);
  if (await threads.limit(1).executeTakeFirst()) throw refuse('it has chats or jobs. Delete or prune them first');
  await db.deleteFrom('events').where('agent', '=', id).execute();
  await db.deleteFrom('agents').where('id', '=', id).execute();
}

/** Returns for how many agents the process is registered. */
export async function markSeen({ db, now }: Tx, host: string): Promise<number> {
  const result = await db
    .updateTable('hosts')
    .set({ seen_at: now })
    .where('process', '=', host)
    .executeTakeFirstOrThrow();
  return Number(result.numUpdatedRows);
}

/** Forgets a process, and erases its throwaway chats. */
export function removeHostQueries(db: Db, host: string): Compilable[] {
  return [...deletionQueries(db, { process: host }), db.deleteFrom('hosts').where('process', '=', host)];
}

export async function leave(tx: Tx, host: string): Promise<void> {
  for (const query of removeHostQueries(tx.db, host)) await tx.db.executeQuery(query);
  tx.announce('erasures');
}

/** Cleans up after processes that were killed, and returns whether there were any. */
export async function removeDeadHosts(
  tx: Tx,
  isOwn: (host: string) => boolean,
  isNetworked: boolean,
): Promise<boolean> {
  const silentSince = isNetworked ? offlineBefore(tx.now) : Number.MAX_SAFE_INTEGER;
  const hosts = await tx.db.selectFrom('hosts').selectAll().where('seen_at', '<', silentSince).execute();
  const isDead = (host: (typeof hosts)[number]) =>
    tx.now - host.seen_at > SILENT_FOR_MS || (hasExited(host) && !isOwn(host.process));
  const dead = new Set(hosts.filter(isDead).map((host) => host.process));
  for (const host of dead) await leave(tx, host);
  return dead.size > 0;
}
