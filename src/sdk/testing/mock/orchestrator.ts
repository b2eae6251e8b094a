import { randomUUID } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { warnOfIgnoredOptions } from '../../../common/warnings.ts';
import type { Frame } from '../../../protocol/swarm.ts';
import { SwarmError } from '../../swarm/errors.ts';
import { listenInProcess } from '../../swarm/in-process.ts';
import type { Message, OutgoingMessage, RequestOptions } from '../../swarm/message.ts';
import { toFrame, toTerms } from '../../swarm/outgoing.ts';
import { toPlain } from '../../swarm/plain.ts';
import type { Transport } from '../../swarm/transport.ts';
import { MessageBroker } from './broker.ts';
import { defaultServices } from './services.ts';
import { MockSession, type MockState } from './session.ts';

/** What it returns is the service's result, and what it throws its failure. */
export type MockService = (params: Record<string, unknown>, context: { agentId: string }) => unknown;

export interface MockOrchestratorOptions {
  /** These replace or add to the built-in `storage`, `agent` and `monitoring`. */
  services?: Record<string, MockService>;
}

/**
 * Stands in for the server in a test of swarm agents: in this process, with no socket and no Temporal.
 *
 * @example
 * const mock = new MockOrchestrator({ services: { llm: () => ({ text: 'Hello' }) } });
 * await agent.connect(mock.getConnectionUrl());
 * const reply = await mock.sendAndWaitForResponse({ type: 'greet.request' });
 */
export class MockOrchestrator {
  /** What agents and clients have sent, in order, apart from registrations and acknowledgements. */
  readonly received: Message[] = [];
  readonly #broker = new MessageBroker();
  readonly #transports: Transport[] = [];
  readonly #lifetime = new AbortController();
  readonly #listener: ReturnType<typeof listenInProcess>;

  constructor(options: MockOrchestratorOptions = {}) {
    warnOfIgnoredOptions('MockOrchestrator', options, ['services']);
    const { services = {} } = options;
    const given = new Map(Object.entries(services));
    const builtIn = defaultServices(this.#broker);
    const state: MockState = {
      broker: this.#broker,
      tasks: new Map(),
      record: ({ $swarm: _control, ...message }) => this.received.push(structuredClone(message) as Message),
      callService(name, params, from, signal) {
        const [own, standard] = [given.get(name), builtIn.get(name)];
        if (own) return own(params, { agentId: String(from.sender) });
        if (standard) return standard(params, from, signal);
        throw new SwarmError('NOT_FOUND', `The MockOrchestrator has no service "${name}". Give it one in "services".`);
      },
    };
    setMaxListeners(0, this.#lifetime.signal);
    this.#listener = listenInProcess((path, transport) => {
      this.#transports.push(transport);
      return new MockSession(state, path, transport);
    });
  }

  /** For `connect()` or `orchestratorUrl`. It works in this process alone. */
  getConnectionUrl(): string {
    return this.#listener.url;
  }

  /** Sends a one-way message, and returns its id. Any reply shows in `received`. */
  send(message: OutgoingMessage): string {
    const frame = this.#address(message);
    this.#broker.post(frame);
    return frame.id;
  }

  /** Resolves to the reply, and rejects with a `code` if that is a failure. */
  async sendAndWaitForResponse<Reply = unknown>(
    message: OutgoingMessage,
    timeout?: number | RequestOptions,
  ): Promise<Message<Reply>> {
    return (await this.#broker.ask(this.#address(message), toTerms(timeout), this.#lifetime.signal)) as Message<Reply>;
  }

  /** Has an agent's task handler run, and resolves to its result. */
  async sendTask<Result = unknown>(
    agentName: string,
    taskData: unknown,
    timeout?: number | RequestOptions,
  ): Promise<Result> {
    const data = toPlain(taskData, 'The task');
    return (await this.#broker.runTask(agentName, data, {}, toTerms(timeout), this.#lifetime.signal)) as Result;
  }

  /** Drops the connections and fails the open requests. A test whose agents disconnect need not call it. */
  close(): void {
    this.#listener.close();
    this.#lifetime.abort(new SwarmError('CANCELLED', 'The MockOrchestrator was closed.'));
    for (const transport of this.#transports.splice(0)) transport.close();
  }

  /** A message that names no destination is for the connected agent, if there is just one. */
  #address(message: OutgoingMessage): Frame & { id: string } {
    const frame = { id: randomUUID(), ...toFrame(message) };
    const [only, ...others] = this.#broker.registry.online;
    const isAddressed = frame.recipient ?? frame.metadata?.routing ?? frame.metadata?.topic;
    return only && others.length === 0 && isAddressed === undefined ? { ...frame, recipient: only.name } : frame;
  }
}
