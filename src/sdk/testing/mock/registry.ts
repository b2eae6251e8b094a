import { isRecord } from '../../../protocol/json.ts';
import type { Frame } from '../../../protocol/swarm.ts';
import { SwarmError } from '../../swarm/errors.ts';
import type { AgentInfo } from '../../swarm/message.ts';

export type Write = (frame: Frame) => void;

export interface Member {
  name: string;
  capabilities: string[];
  topics: Set<string>;
  /** One for each replica. */
  connections: Write[];
  /** What came while it was offline. */
  mail: Frame[];
}

/** The agents that have registered with a mock, and which of them a message is for. */
export class AgentRegistry {
  readonly #members = new Map<string, Member>();
  readonly #turns = new Map<string, number>();

  get online(): Member[] {
    return [...this.#members.values()].filter(({ connections }) => connections.length > 0);
  }

  list(): AgentInfo[] {
    return [...this.#members.values()].map(({ name, capabilities, connections }) => {
      return { id: name, name, capabilities, status: connections.length > 0 ? 'online' : 'offline' };
    });
  }

  join(name: string, capabilities: string[], write: Write): Member {
    const member = this.#members.get(name) ?? { name, capabilities, topics: new Set(), connections: [], mail: [] };
    member.capabilities = capabilities;
    member.connections.push(write);
    this.#members.set(name, member);
    return member;
  }

  named(name: unknown): Member {
    const member = this.#members.get(String(name));
    if (member) return member;
    throw new SwarmError('AGENT_NOT_FOUND', `No agent named "${name}" has connected to the MockOrchestrator.`);
  }

  recipientsOf({ type, recipient, metadata = {}, sender }: Frame): Member[] {
    const all = [...this.#members.values()];
    const capability = isRecord(metadata.routing) ? metadata.routing.capability : undefined;
    if (recipient !== undefined) return [this.named(recipient)];
    if (capability !== undefined) return this.#oneWith(String(capability));
    if (metadata.topic !== undefined) return all.filter(({ topics }) => topics.has(String(metadata.topic)));
    if (type === 'broadcast') return all.filter(({ name }) => name !== sender);
    if (/^stream\.(start|data|end)$/.test(type)) return this.online.filter(({ name }) => name !== sender);
    const subscribers = all.filter(({ topics }) => [...topics].some((topic) => `${type}.`.startsWith(`${topic}.`)));
    return subscribers.length > 0 ? subscribers : this.#oneWith(type);
  }

  /** Always round-robin, whatever strategy the message names. */
  #oneWith(capability: string): Member[] {
    const has = ({ capabilities }: Member) => capabilities.includes(capability);
    const able = (this.online.some(has) ? this.online : [...this.#members.values()]).filter(has);
    const turn = this.#turns.get(capability) ?? 0;
    this.#turns.set(capability, turn + 1);
    return able.filter((_, index) => index === turn % able.length);
  }
}
