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
} from './parties.ts';
import { allows, assertAllowed, type Sender } from './rights.ts';

export interface Address {
  type: string;
  recipient?: string;
  capability?: string;
  strategy?: (typeof STRATEGIES)[number];
  topic?: string;
}

export type Recipients = { one: SwarmAgent } | { all: Remote[] };

const MAX_ROTAS = 10_000;
/** How many messages each capability has been sent, for taking turns. */
const rotas = new Map<string, number>();

export async function route(tx: Tx, sender: Sender, address: Address): Promise<Recipients> {
  const { type, recipient, capability, topic } = address;
  if (recipient !== undefined) return { one: await contact(tx, sender, recipient) };
  if (capability !== undefined) {
    const able = await capableOf(tx, sender, capability);
    if (able.length === 0)
      throw new EvercrewError('AGENT_NOT_FOUND', `No other agent has the capability "${capability}".`);
    return choose(tx, reachable(sender, able), capability, address.strategy);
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

/** Rights come first, so that a refusal does not tell whether a forbidden agent exists. */
export async function contact(tx: Tx, sender: Sender, name: string): Promise<SwarmAgent> {
  assertAllowed(sender, 'mayContact', name, ...((await findSwarmAgent(tx, name))?.aliases ?? []));
  return getSwarmAgent(tx, name);
}

export async function othersThan(tx: Tx, sender: Sender): Promise<Remote[]> {
  return reachable(sender, await remoteSwarmAgents(tx, 'all')).filter(({ n }) => n !== sender.n);
}

function reachable<T extends SwarmAgent>({ rights }: Sender, parties: T[]): T[] {
  return parties.filter(({ aliases }) => allows(rights.mayContact, ...aliases));
}

/** A subscription may be older than the access file, so the subscriber's rights are checked here too. */
async function subscribersOf(tx: Tx, sender: Sender, topics: string[]): Promise<Remote[]> {
  const subscribers = new Map<number, Remote>();
  for (const topic of topics) {
    for (const party of reachable(sender, await remoteSwarmAgents(tx, { kind: 'topic', name: topic }))) {
      if (allows(sender.rightsOf(party.aliases.at(-1) ?? '').topics, topic)) subscribers.set(party.n, party);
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
  able: SwarmAgent[],
  capability: string,
  strategy: Address['strategy'],
): Promise<Recipients> {
  const online = able.filter(({ isOnline }) => isOnline);
  let candidates = online.length > 0 ? online : able;
  if (strategy === 'least-busy') {
    const loads: number[] = [];
    for (const party of candidates) loads.push(await openRequestsOf(tx.db, party));
    const least = Math.min(...loads);
    candidates = candidates.filter((_, index) => loads[index] === least);
  }
  if (candidates.length === 0) return { all: [] };

  if (rotas.size > MAX_ROTAS) rotas.clear();
  const turn = strategy === 'first-available' ? 0 : (rotas.get(capability) ?? 0);
  if (strategy !== 'first-available') rotas.set(capability, turn + 1);
  return { one: candidates[turn % candidates.length] as SwarmAgent };
}

async function openRequestsOf(db: Db, party: SwarmAgent): Promise<number> {
  const open = db.selectFrom('requests').where('ended_at', 'is', null).select(COUNT);
  const query =
    party.kind === 'hosted'
      ? open.innerJoin('threads', 'n', 'thread').where('agent', '=', party.id)
      : open
          .innerJoin('letters', 'request', 'thread')
          .innerJoin('mail', 'letter', 'seq')
          .where('member', '=', party.n)
          .where('done_at', 'is', null);
  return (await query.executeTakeFirstOrThrow()).count;
}
