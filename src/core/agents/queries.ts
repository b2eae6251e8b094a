import { sql } from 'kysely';
import type { Caller } from '../../protocol/caller.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import type { JsonObject } from '../../protocol/json.ts';
import type { AgentInfo, Page, PageRequest } from '../../protocol/resources.ts';
import { cut } from '../../protocol/text.ts';
import { unpack } from '../../store/packed.ts';
import { type KeyRange, keysWithin, readPage } from '../../store/paging.ts';
import type { Reading } from '../../store/store.ts';
import { onlineProcesses } from '../leases/leases.ts';
import { mayReach } from '../users/access.ts';

export function liveHosts(reading: Reading) {
  return reading.db.selectFrom('hosts').where('process', 'in', onlineProcesses(reading));
}

export async function hasLiveHosts(reading: Reading): Promise<boolean> {
  return (await liveHosts(reading).select('process').executeTakeFirst()) !== undefined;
}

/** Agents are few, so a page's keys are simply their places in the list. */
export async function listAgents(reading: Reading, caller: Caller, request: PageRequest): Promise<Page<AgentInfo>> {
  const agents = [...(await reachableAgents(reading, caller)), ...(caller.operator ? await remoteAgents(reading) : [])];
  const keysIn = async (range: KeyRange) =>
    keysWithin(
      range,
      agents.map((_, index) => index + 1),
    );
  return readPage(request, keysIn, async (key) => agents[key - 1] as AgentInfo);
}

export async function hostedAgents(reading: Reading): Promise<AgentInfo[]> {
  const online = new Set((await liveHosts(reading).select('agent').execute()).map((host) => host.agent));
  const rows = await reading.db
    .selectFrom('agents')
    .select(['id', 'name', 'capabilities', 'profile'])
    .orderBy('id')
    .execute();
  return rows.map(({ id, name, capabilities, profile }) => ({
    id,
    name: unpack(name),
    capabilities: unpack(capabilities),
    status: online.has(id) ? 'online' : 'offline',
    kind: 'hosted',
    ...unpack(profile),
  }));
}

/** The hosted agents with which a caller may start work. */
export async function reachableAgents(reading: Reading, caller: Caller): Promise<AgentInfo[]> {
  return (await hostedAgents(reading)).filter(({ id }) => mayReach(caller, id));
}

async function remoteAgents(reading: Reading): Promise<AgentInfo[]> {
  const rows = await reading.db.selectFrom('members').selectAll().select(isOnline(reading)).orderBy('n').execute();
  return rows.map(({ name, capabilities, online, waiting, dropped, status, errors, description }) => ({
    id: unpack(name),
    name: unpack(name),
    capabilities: unpack(capabilities),
    status: online ? 'online' : 'offline',
    kind: 'remote',
    ...(description && { description: unpack(description) }),
    mail: { waiting, dropped },
    reported: { status: unpack(status), errors },
  }));
}

/** Selects whether a remote agent is connected to a server that is alive. */
export function isOnline(reading: Reading) {
  const connected = reading.db
    .selectFrom('connections')
    .select('n')
    .where('member', '=', sql.ref<number>('members.n'))
    .where('hub', 'in', onlineProcesses(reading));
  return sql<number>`case when exists ${connected} then 1 else 0 end`.as('online');
}

/** The id of the hosted agent with this id or name. */
export async function resolveAgent(reading: Reading, caller: Caller, idOrName: string): Promise<string> {
  const agents = await reachableAgents(reading, caller);
  const named = agents.filter((agent) => agent.name === idOrName);
  const agent = agents.find(({ id }) => id === idOrName) ?? named.find(({ status }) => status === 'online') ?? named[0];
  if (agent) return agent.id;
  const known =
    agents.length > 0 ? `The hosted agents are: ${agents.map(({ id }) => id).join(', ')}.` : 'There are none.';
  throw new EvercrewError('NOT_FOUND', `There is no agent ${JSON.stringify(cut(idOrName, 200))}. ${cut(known)}`);
}

/** The JSON Schema of the context that an agent needs, as the last process that defined it has stored it. */
export async function contextSchemaOf({ db }: Reading, agent: string): Promise<JsonObject | undefined> {
  const row = await db.selectFrom('agents').select('context_schema').where('id', '=', agent).executeTakeFirst();
  return unpack(row?.context_schema);
}
