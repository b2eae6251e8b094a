/** Decides who gets a message that is neither a reply nor for the server. */
import { EvercrewError } from '../../protocol/errors.ts';
import type { STRATEGIES } from '../../protocol/swarm.ts';
import { COUNT } from '../../store/rows.ts';
import type { Db, Tx } from '../../store/store.ts';
import {
  findSwarmAgent,
  getSwarmAgent,
  hostedSwarmAgents,
  type Remote,
  remoteSwarmAgents,
  type SwarmAgent,
} from './agents.ts';
import { allows, assertAllowed, type Sender } from './rights.ts';

export interface Address {
  type: string;
  recipient?: string;
  capability?: string;
  strategy?: (typeof STRATEGIES)[number];
  topic?: string;
}

export type Recipients = { one: SwarmAgent } | { all: Remote[] };

const MAX_ROUND_ROBIN_COUNTS = 10_000;
/** How many messages each capability has been sent, for round-robin routing. */
const roundRobinCounts = new Map<string, number>();

export async function route(tx: Tx, sender: Sender, address: Address): Promise<Recipients> {
  const { type, recipient, capability, topic } = address;
  if (recipient !== undefined) return { one: await contact(tx, sender, recipient) };
  if (capability !== undefined) {
    const capable = await capableOf(tx, sender, capability);
    if (capable.length === 0)
      throw new EvercrewError('AGENT_NOT_FOUND', `No other agent has the capability "${capability}".`);
    return choose(tx, reachable(sender, capable), capability, address.strategy);
  }
  if (topic !== undefined) {
    assertAllowed(sender, 'topics', topic);
    return { all: await subscribersOf(tx, sender, [topic]) };
  }
  if (type === 'broadcast') return { all: await othersThan(tx, sender) };

  const topics = type.split('.').map((_, index, parts) => parts.slice(0, index + 1).join('.'));
  const subscribers = await subscribersOf(
    tx,
    sender,
    topics.filter((each) => allows(sender.rights.topics, each)),
  );
  if (subscribers.length > 0) return { all: subscribers };
  return choose(tx, reachable(sender, await capableOf(tx, sender, type)), type, address.strategy);
}

/** Rights come first, so that a refusal does not reveal whether a forbidden agent exists. */
export async function contact(tx: Tx, sender: Sender, name: string): Promise<SwarmAgent> {
  assertAllowed(sender, 'mayContact', name, ...((await findSwarmAgent(tx, name))?.aliases ?? []));
  return getSwarmAgent(tx, name);
}

export async function othersThan(tx: Tx, sender: Sender): Promise<Remote[]> {
  return reachable(sender, await remoteSwarmAgents(tx, 'all')).filter(({ n }) => n !== sender.n);
}

function reachable<T extends SwarmAgent>({ rights }: Sender, agents: T[]): T[] {
  return agents.filter(({ aliases }) => allows(rights.mayContact, ...aliases));
}

/** A subscription may be older than the access file, so the subscriber's rights are checked here too. */
async function subscribersOf(tx: Tx, sender: Sender, topics: string[]): Promise<Remote[]> {
  const subscribers = new Map<number, Remote>();
  for (const topic of topics) {
    for (const agent of reachable(sender, await remoteSwarmAgents(tx, { kind: 'topic', name: topic }))) {
      if (allows(sender.rightsOf(agent.aliases.at(-1) ?? '').topics, topic)) subscribers.set(agent.n, agent);
    }
  }
  return [...subscribers.values()];
}

async function capableOf(tx: Tx, sender: Sender, capability: string): Promise<SwarmAgent[]> {
  const remote = await remoteSwarmAgents(tx, { kind: 'capability', name: capability });
  const hosted = (await hostedSwarmAgents(tx)).filter(({ capabilities }) => capabilities.includes(capability));
  return [...remote.filter(({ n }) => n !== sender.n), ...hosted];
}

async function choose(
  tx: Tx,
  capable: SwarmAgent[],
  capability: string,
  strategy: Address['strategy'],
): Promise<Recipients> {
  const online = capable.filter(({ isOnline }) => isOnline);
  let candidates = online.length > 0 ? online : capable;
  if (strategy === 'least-busy') {
    const loads: number[] = [];
    for (const agent of candidates) loads.push(await openRequestsOf(tx.db, agent));
    const least = Math.min(...loads);
    candidates = candidates.filter((_, index) => loads[index] === least);
  }
  if (candidates.length === 0) return { all: [] };

  // A write that was given up after this, to be run again, would pass over an agent.
  tx.reach.lockAll();
  if (roundRobinCounts.size > MAX_ROUND_ROBIN_COUNTS) roundRobinCounts.clear();
  const turn = strategy === 'first-available' ? 0 : (roundRobinCounts.get(capability) ?? 0);
  if (strategy !== 'first-available') roundRobinCounts.set(capability, turn + 1);
  return { one: candidates[turn % candidates.length] as SwarmAgent };
}

async function openRequestsOf(db: Db, agent: SwarmAgent): Promise<number> {
  const open = db.selectFrom('requests').where('ended_at', 'is', null).select(COUNT);
  const query =
    agent.kind === 'hosted'
      ? open.innerJoin('threads', 'n', 'thread').where('agent', '=', agent.id)
      : open
          .innerJoin('letters', 'request', 'thread')
          .innerJoin('mail', 'letter', 'seq')
          .where('member', '=', agent.n)
          .where('done_at', 'is', null);
  return (await query.executeTakeFirstOrThrow()).count;
}
