/** Finds the agents that a message can go to, hosted and remote alike. */
import { EvercrewError } from '../../protocol/errors.ts';
import { cut } from '../../protocol/text.ts';
import { pack, unpack } from '../../store/packed.ts';
import type { Reading } from '../../store/store.ts';
import { hostedAgents, isOnline } from '../agents/queries.ts';

export interface Remote {
  kind: 'remote';
  n: number;
  name: string;
  /** What an access file may call it. A child's last is the name whose rights it has. */
  aliases: string[];
  isOnline: boolean;
}

export interface Hosted extends Omit<Remote, 'kind' | 'n'> {
  kind: 'hosted';
  id: string;
  capabilities: string[];
}

export type SwarmAgent = Remote | Hosted;

/** Look-ups are cached per transaction, since one transaction stores many messages, mostly for the same few agents. */
const found = new WeakMap<Reading, Map<string, Promise<SwarmAgent[]>>>();

function cached<T extends SwarmAgent>(reading: Reading, key: string, find: () => Promise<T[]>): Promise<T[]> {
  const known = found.get(reading) ?? new Map<string, Promise<SwarmAgent[]>>();
  found.set(reading, known);
  const agents = known.get(key) ?? find();
  known.set(key, agents);
  return agents as Promise<T[]>;
}

/** For a transaction that has just changed which agents are registered or connected, or what they subscribe to. */
export function clearAgentCache(reading: Reading): void {
  found.delete(reading);
}

export function hostedSwarmAgents(reading: Reading): Promise<Hosted[]> {
  return cached(reading, 'hosted', async () =>
    (await hostedAgents(reading)).map(({ id, name, capabilities, status }): Hosted => {
      return { kind: 'hosted', id, name, aliases: [id, name], capabilities, isOnline: status === 'online' };
    }),
  );
}

/** The agent with a name, or with `kind` those that have that interest. */
type Wanted = { kind?: 'topic' | 'capability'; name: string } | 'all';

/** In the order in which they first registered. */
export function remoteSwarmAgents(reading: Reading, wanted: Wanted): Promise<Remote[]> {
  const { db } = reading;
  return cached(reading, JSON.stringify(wanted), async () => {
    let members = db.selectFrom('members').select(['n', 'name', 'base', isOnline(reading)]);
    if (wanted !== 'all' && !wanted.kind) members = members.where('name', '=', pack(wanted.name));
    if (wanted !== 'all' && wanted.kind) {
      const interested = db.selectFrom('interests').select('member').where('kind', '=', wanted.kind);
      members = members.where('n', 'in', interested.where('interests.name', '=', pack(wanted.name)));
    }
    return (await members.orderBy('n').execute()).map(({ n, name, base, online }): Remote => {
      return { kind: 'remote', n, name: unpack(name), aliases: [unpack(name), unpack(base)], isOnline: online === 1 };
    });
  });
}

export async function findSwarmAgent(reading: Reading, name: string): Promise<SwarmAgent | undefined> {
  const named = (await hostedSwarmAgents(reading)).filter(({ aliases }) => aliases.includes(name));
  const hosted = named.find(({ id }) => id === name) ?? named.find(({ isOnline }) => isOnline) ?? named[0];
  return hosted ?? (await remoteSwarmAgents(reading, { name }))[0];
}

export async function getSwarmAgent(reading: Reading, name: string): Promise<SwarmAgent> {
  const agent = await findSwarmAgent(reading, name);
  if (agent) return agent;
  throw new EvercrewError(
    'AGENT_NOT_FOUND',
    `There is no agent ${JSON.stringify(cut(name, 300))}: none of that name has registered.`,
  );
}
