import { randomUUID } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { VERSION } from '../../../common/version.ts';
import { isRecord } from '../../../protocol/json.ts';
import { DEFAULT_LIMITS } from '../../../protocol/limits.ts';
import { CLIENT_PATH, type Frame, isForServer } from '../../../protocol/swarm.ts';
import type { TaskStatus } from '../../swarm/client.ts';
import { describeFailure } from '../../swarm/errors.ts';
import type { Transport, TransportListener } from '../../swarm/transport.ts';
import { CalleeError, type MessageBroker } from './broker.ts';
import type { Member, Write } from './registry.ts';

const UNTIMED = { timeoutMs: 3600_000 };

/** What a mock's connections share. */
export interface MockState {
  broker: MessageBroker;
  tasks: Map<unknown, TaskStatus>;
  record(frame: Frame): void;
  callService(name: string, params: Record<string, unknown>, from: Frame, signal: AbortSignal): unknown;
}

/** The server's side of one connection to a mock, an agent's or a client's. */
export class MockSession implements TransportListener {
  readonly #state: MockState;
  readonly #isClient: boolean;
  readonly #write: Write;
  /** Ends this connection's requests with it, so that no timer outlives a test. */
  readonly #lifetime = new AbortController();
  #member?: Member;

  constructor(state: MockState, path: string, transport: Transport) {
    this.#state = state;
    this.#isClient = path === CLIENT_PATH;
    this.#write = (frame) => transport.send(JSON.stringify({ id: randomUUID(), ...frame }));
    setMaxListeners(0, this.#lifetime.signal);
    const content = { version: VERSION, nonce: randomUUID(), maxFrameBytes: DEFAULT_LIMITS.maxBodyBytes };
    this.#write({ type: 'orchestrator.welcome', content });
  }

  onText(text: string): void {
    const outer = JSON.parse(text);
    const frame: Frame = outer.type === 'swarm.signed' ? JSON.parse(outer.frame) : outer;
    if (frame.type === 'swarm.ack') return;
    const fields = isRecord(frame.content) ? frame.content : {};
    if (frame.type === 'agent.register') return void this.#register(frame, fields);

    frame.sender = this.#member?.name;
    this.#state.record(frame);
    const serving = this.#isClient ? this.#serveClient(frame, fields) : this.#serveAgent(frame, fields);
    serving.catch((error) => {
      const content = { ...describeFailure(error), sealed: error instanceof CalleeError ? error.sealed : undefined };
      this.#answer(frame, { type: 'error', content });
    });
  }

  onEnd(): void {
    this.#lifetime.abort();
    if (this.#member) this.#member.connections = this.#member.connections.filter((write) => write !== this.#write);
  }

  #register({ id }: Frame, { name, capabilities }: Record<string, unknown>): void {
    this.#member = this.#state.broker.registry.join(String(name), capabilities as string[], this.#write);
    this.#write({ type: 'agent.registered', requestId: id, content: { agentId: name, name } });
    for (const mail of this.#member.mail.splice(0)) this.#write(mail);
  }

  async #serveAgent(frame: Frame, fields: Record<string, unknown>): Promise<void> {
    const { broker, callService } = this.#state;
    const { signal } = this.#lifetime;
    const { key, request } = frame.$swarm ?? {};
    const confirm = () => {
      this.#write({ type: 'swarm.stored', content: { keys: [key] } });
      // That settles a plain `send`, so any answer to it goes to the agent's listeners.
      if (!request) delete frame.$swarm?.key;
    };

    if (!isForServer(frame)) {
      if (!request) broker.post(frame);
      confirm();
      if (request) this.#answer(frame, await broker.ask(frame, request, signal));
      return;
    }
    if (frame.type === 'subscribe' || frame.type === 'unsubscribe') {
      const change = frame.type === 'subscribe' ? 'add' : 'delete';
      for (const topic of [fields.topic ?? [], fields.topics ?? []].flat()) this.#member?.topics[change](String(topic));
    }
    confirm();
    if (frame.type === 'agent.request') {
      const { targetAgentName, targetAgent, taskData } = fields;
      const result = await broker.runTask(targetAgentName ?? targetAgent, taskData, frame, request ?? UNTIMED, signal);
      this.#answer(frame, { type: 'agent.response', content: targetAgentName ? result : { result } });
    } else if (frame.type === 'service.request') {
      const params = isRecord(fields.params) ? fields.params : {};
      const content = await callService(String(fields.service), params, frame, signal);
      this.#answer(frame, { type: 'service.response', content: content ?? null });
    }
  }

  async #serveClient(frame: Frame, { agentName, taskData, taskId, timeoutMs }: Record<string, unknown>): Promise<void> {
    const { broker, tasks } = this.#state;
    const { type } = frame;
    if (type === 'agent.list') return this.#answer(frame, { type, content: { agents: broker.registry.list() } });
    if (type === 'task.status') {
      const unknown = { type: 'error', content: { error: `There is no task "${taskId}".`, code: 'NOT_FOUND' } };
      return this.#answer(frame, tasks.has(taskId) ? { type, content: tasks.get(taskId) } : unknown);
    }

    broker.registry.named(agentName);
    const task: TaskStatus = { taskId: String(taskId), status: 'running' };
    tasks.set(taskId, task);
    this.#answer(frame, { type: 'task.created', content: { taskId } });
    try {
      const result = await broker.runTask(
        agentName,
        taskData,
        {},
        { timeoutMs: Number(timeoutMs) },
        this.#lifetime.signal,
      );
      Object.assign(task, { status: 'completed', result });
      this.#write({ type: 'task.result', content: { taskId, result } });
    } catch (error) {
      const failure = describeFailure(error);
      Object.assign(task, { status: 'failed', ...failure });
      this.#write({ type: 'error', content: { taskId, ...failure } });
    }
  }

  #answer({ id, $swarm: { key } = {} }: Frame, answer: Frame): void {
    this.#write({ ...answer, requestId: id, $swarm: key === undefined ? undefined : { key, settles: true } });
  }
}
