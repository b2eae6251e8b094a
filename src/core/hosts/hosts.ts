import type { Compilable } from 'kysely';
import type { AgentHooks } from '../../agent/hooks.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import type { AgentProfile } from '../../protocol/resources.ts';
import { pack, packOptional } from '../../store/packed.ts';
import { findCall, threadByNumber } from '../../store/rows.ts';
import type { Db, Tx } from '../../store/store.ts';
import { type Blame, THREAD_COLUMNS } from '../../store/tables.ts';
import { liveHosts } from '../agents/queries.ts';
import { deleteChat } from '../chats/chats.ts';
import { discardUploadsOf } from '../files/collect.ts';
import { acquireLease, type Lease, markExpired } from '../leases/leases.ts';
import { removeHub } from '../swarm/hubs.ts';
import { deletionQueries } from '../threads/threads.ts';
import { startQueuedJobs } from '../transitions/change-job.ts';
import { slotsWithQueues } from '../transitions/job-slots.ts';
import { excuseCalls, failure, recordResult } from '../turns/calls.ts';

export interface HostedAgent {
  id: string;
  name: string;
  capabilities: string[];
  profile?: AgentProfile;
  maxWorkers: number;
  hooks?: Pick<AgentHooks, 'usualLimits' | 'hasLimitsFunction' | 'contextJsonSchema'>;
}

export async function registerAgent(tx: Tx, host: string, agent: HostedAgent, stays: boolean): Promise<void> {
  const { db } = tx;
  const fields = {
    name: pack(agent.name),
    capabilities: pack(agent.capabilities),
    profile: packOptional(agent.profile),
    max_workers: agent.maxWorkers,
    user_limits: packOptional(agent.hooks?.usualLimits),
    context_schema: packOptional(agent.hooks?.contextJsonSchema),
  };
  await db
    .insertInto('agents')
    .values({ id: agent.id, ...fields })
    .onConflict((conflict) => conflict.column('id').doUpdateSet(fields))
    .execute();
  await markHost(tx, host, agent.id, stays);

  if (!agent.hooks?.hasLimitsFunction) await db.deleteFrom('user_limits').where('agent', '=', agent.id).execute();
  // A limit may have been raised since the agent last ran, and nothing else would start its queued jobs now.
  for (const slots of await slotsWithQueues(tx, agent.id)) await startQueuedJobs(tx, slots);
}

export async function markHost(tx: Tx, host: string, agent: string, stays: boolean): Promise<void> {
  const fields = { stays: stays ? 1 : 0 } as const;
  await acquireLease(tx, host);
  await tx.db
    .insertInto('hosts')
    .values({ process: host, agent, ...fields })
    .onConflict((conflict) => conflict.columns(['agent', 'process']).doUpdateSet(fields))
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
  tx.announce('leases');
}

/** For an agent that no program defines any longer. Its chats and jobs are never deleted along with it. */
export async function forgetHosted(tx: Tx, { id, name }: { id: string; name: string }): Promise<void> {
  const { db } = tx;
  const refuse = (why: string) =>
    new EvercrewError('CONFLICT', `The hosted agent "${name}" cannot be forgotten: ${why}.`);
  if (await liveHosts(tx).select('process').where('agent', '=', id).executeTakeFirst())
    throw refuse('a running program defines it');
  const threads = db.selectFrom('threads').select('n').where('agent', '=', id).where('kind', 'in', ['chat', 'job']);
  if (await threads.limit(1).executeTakeFirst()) throw refuse('it has chats or jobs. Delete or prune them first');
  await db.deleteFrom('events').where('agent', '=', id).execute();
  await db.deleteFrom('memories').where('agent', '=', id).execute();
  await db.deleteFrom('agents').where('id', '=', id).execute();
}

/** Unregisters a process from all its agents, and erases its throwaway chats. */
export function removeHostQueries(db: Db, host: string): Compilable[] {
  return [...deletionQueries(db, { process: host }), db.deleteFrom('hosts').where('process', '=', host)];
}

/** Clears away all that a process has. */
export async function leave(tx: Tx, host: string): Promise<void> {
  for (const query of removeHostQueries(tx.db, host)) await tx.db.executeQuery(query);
  // The jobs of its throwaway chats may have held their users' slots.
  for (const slots of await slotsWithQueues(tx)) if (slots.user !== null) await startQueuedJobs(tx, slots);
  await removeHub(tx, host);
  await tx.db.deleteFrom('model_tickets').where('process', '=', host).execute();
  await tx.db.deleteFrom('leases').where('process', '=', host).execute();
  tx.announce('erasures', 'leases');
}

/**
 * Lets others take over a silent process's calls and connections, except the call that is to blame, which fails. Unless
 * the process `isGone`, it may only be frozen, so its throwaway chats are kept. Does nothing if the lease has
 * been renewed since it was read.
 */
export async function expireLease(tx: Tx, lease: Lease, isGone: boolean, blame?: Blame) {
  if (!(await markExpired(tx, lease))) return undefined;
  const hasFailedCall = blame !== undefined && (await failBlamedCall(tx, lease.process, blame));
  await discardUploadsOf(tx, lease.process);
  await (isGone ? leave : removeHub)(tx, lease.process);
  return { hasFailedCall };
}

async function failBlamedCall(tx: Tx, host: string, { call, error }: Blame): Promise<boolean> {
  const [row, thread] = [await findCall(tx.db, call), await threadByNumber(tx.db, call.thread)];
  if (!thread || row?.ok !== null || row.process !== host) return false;
  await recordResult(tx, thread, call, failure(error));
  await excuseCalls(tx, host);
  return true;
}
