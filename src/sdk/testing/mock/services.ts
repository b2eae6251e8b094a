import { randomUUID } from 'node:crypto';
import { isRecord } from '../../../protocol/json.ts';
import type { Frame } from '../../../protocol/swarm.ts';
import { SwarmError } from '../../swarm/errors.ts';
import { DEFAULT_TIMEOUT_MS } from '../../swarm/outgoing.ts';
import type { MessageBroker } from './broker.ts';

type Params = Record<string, unknown>;
type Service = (params: Params, from: Frame, signal: AbortSignal) => unknown;

/** The services that a mock has unless it is given others. A model's answers cannot be made up, so `llm` is not one. */
export function defaultServices(broker: MessageBroker): Map<string, Service> {
  const stores = new Map<unknown, Map<unknown, unknown>>();

  const storage: Service = ({ action, key, value, prefix = '' }, { sender }) => {
    const store = stores.get(sender) ?? new Map<unknown, unknown>();
    stores.set(sender, store);
    if (action === 'list') return [...store.keys()].filter((known) => String(known).startsWith(String(prefix))).sort();
    if (typeof key !== 'string') throw new SwarmError('VALIDATION_ERROR', 'The storage service needs a "key".');
    if (action === 'get') return store.get(key) ?? null;
    if (action === 'set') store.set(key, value);
    else if (action === 'delete') store.delete(key);
    else throw unknownAction('storage', action);
    return { success: true };
  };

  const agent: Service = (params, { sender, $swarm }, signal) => {
    const { action, agentName, agentId = agentName, message, waitForResponse, timeout } = params;
    if (action === 'list') return broker.registry.list();
    if (action === 'start') return { id: broker.registry.named(agentName).name };
    if (action === 'stop') return { stopped: false };
    if (action !== undefined && action !== 'send') throw unknownAction('agent', action);
    if (!isRecord(message)) throw new SwarmError('VALIDATION_ERROR', 'The agent service needs a "message".');

    const frame = { id: randomUUID(), ...(message as Frame), recipient: String(agentId), sender, $swarm };
    const timeoutMs = typeof timeout === 'number' ? timeout : DEFAULT_TIMEOUT_MS;
    if (action === undefined || waitForResponse) return broker.ask(frame, { timeoutMs }, signal);
    broker.post(frame);
    return { id: frame.id };
  };

  return new Map(Object.entries({ storage, agent, monitoring: () => ({ success: true }) }));
}

function unknownAction(service: string, action: unknown): SwarmError {
  return new SwarmError('VALIDATION_ERROR', `The ${service} service has no action "${action}".`);
}
