import type { Manifest } from '../../common/swarm/manifest.ts';
import { warnOfIgnoredOptions } from '../../common/warnings.ts';
import { AgentInternals } from './agent-internals.ts';
import { reportIfUnawaited, SwarmEmitter } from './events.ts';
import { createLogger } from './logger.ts';
import type { LlmResult, Message, OutgoingMessage, RequestOptions, TaskHandler } from './message.ts';
import type { MessageLogOptions } from './message-log.ts';
import { AGENT_OPTIONS, type AgentOptions, DISCONNECT_TIMEOUT_MS, readAgentOptions, resolveConfig } from './options.ts';
import { serviceTimeout, toTerms } from './outgoing.ts';

/**
 * A member of the swarm. It emits `message` and `message:TYPE`, `connected`, `disconnected` and `error`.
 *
 * @example
 * const agent = new Agent({ name: 'Shouter' });
 * agent.registerTaskHandler<{ text: string }>('shout', ({ text }) => text.toUpperCase());
 * await agent.connect();
 */
export class Agent<Config extends object = Record<string, unknown>> extends SwarmEmitter {
  /** Its address: the name, or `NAME:SUFFIX` in a child process. */
  readonly id: string;
  readonly name: string;
  readonly capabilities: string[];
  readonly manifest: Manifest;
  config: Config;
  readonly #internals: AgentInternals;

  constructor(given: AgentOptions<Config>) {
    const options = readAgentOptions(given ?? {});
    if (new.target === Agent) warnOfIgnoredOptions('The swarm Agent', given, AGENT_OPTIONS);
    const { manifest } = options;
    super(options.logger ?? createLogger(manifest.name));
    this.#internals = new AgentInternals(this, options);
    this.id = this.#internals.id;
    this.name = manifest.name;
    this.capabilities = [...(manifest.capabilities ?? [])];
    this.manifest = manifest;
    this.config = resolveConfig(manifest, options.config, this.logger) as Config;
    this.on('newListener', () => this.#internals.startupBuffer.checkForListener());
  }

  /**
   * Resolves once the agent is registered, and from then on reconnects by itself. It rejects at once if the server
   * refuses the agent, and after `connectTimeoutMs` if there is no server.
   */
  connect(url?: string): Promise<void> {
    return this.#internals.connect(url);
  }

  /** Takes no more messages, gives running handlers and unsent messages `timeoutMs` to finish, and closes. */
  disconnect(options: { timeoutMs?: number } = {}): Promise<void> {
    warnOfIgnoredOptions('disconnect()', options, ['timeoutMs']);
    const { timeoutMs = DISCONNECT_TIMEOUT_MS } = options;
    return this.#internals.disconnect(timeoutMs);
  }

  /** Resolves to the message's id once the server has stored it. If nothing awaits it, a failure is an `error` event. */
  send<Content>(message: OutgoingMessage<Content>): Promise<string> {
    return reportIfUnawaited(this, () => this.#internals.sender.send(message));
  }

  /** Resolves to the reply. A failure, the callee's too, rejects with a `code`. */
  sendAndWaitForResponse<Reply = unknown>(
    message: OutgoingMessage,
    timeout?: number | RequestOptions,
  ): Promise<Message<Reply>> {
    return this.#ask(message, timeout, (reply) => reply as Message<Reply>);
  }

  /** Has another agent's task handler run, and resolves to its result. */
  requestAgentTask<Result = unknown>(
    targetAgentName: string,
    taskData: unknown,
    timeout?: number | RequestOptions,
  ): Promise<Result> {
    const message = { type: 'agent.request', content: { targetAgentName, taskData } };
    return this.#ask(message, timeout, ({ content }) => content as Result);
  }

  /** Calls `llm`, `storage`, `agent` or `monitoring`. The timeout is ten minutes for `llm`, and otherwise 30 s. */
  requestService(service: 'llm', params: object, timeoutMs?: number): Promise<LlmResult>;
  requestService<Result = unknown>(service: string, params?: object, timeoutMs?: number): Promise<Result>;
  requestService(service: string, params: object = {}, timeoutMs = serviceTimeout(service, params)): Promise<unknown> {
    return this.#ask({ type: 'service.request', content: { service, params } }, timeoutMs, ({ content }) => content);
  }

  /** Serves the tasks whose data has this `taskType`. What the handler returns is the result. */
  registerTaskHandler<Data = Record<string, unknown>>(taskType: string, handler: TaskHandler<Data>): this {
    return this.#addTaskHandler(String(taskType), handler);
  }

  /** Serves the tasks that have no handler of their own. */
  registerDefaultTaskHandler<Data = Record<string, unknown>>(handler: TaskHandler<Data>): this {
    return this.#addTaskHandler(undefined, handler);
  }

  /** Checks the content of this type's messages, going out and coming in, and fills in the schema's defaults. */
  registerMessageSchema(type: string, schema: object): this {
    this.#internals.codec.addSchema(type, schema);
    return this;
  }

  /** Logs each message as a line of JSON, with no secrets, and with no content unless asked. */
  enableMessageLogging(options: MessageLogOptions = {}): this {
    this.#internals.logMessages(options);
    return this;
  }

  #addTaskHandler(taskType: string | undefined, handler: unknown): this {
    this.#internals.handlers.addTaskHandler(taskType, handler);
    this.#internals.startupBuffer.checkForListener();
    return this;
  }

  #ask<T>(message: OutgoingMessage, timeout: unknown, pick: (reply: Message) => T): Promise<T> {
    return reportIfUnawaited(this, () => this.#internals.sender.request(message, toTerms(timeout)).then(pick));
  }
}
