import { randomUUID } from 'node:crypto';
import { z } from 'zod';
import { warnOfIgnoredOptions } from '../../common/warnings.ts';
import { isRecord } from '../../protocol/json.ts';
import { parse } from '../../protocol/schemas/parse.ts';
import { CLIENT_PATH, type Frame } from '../../protocol/swarm.ts';
import { socketUrl, tokenOr } from './address.ts';
import { errorIn } from './codec.ts';
import { checked } from './errors.ts';
import { emitSafely, report, reportIfUnawaited, SwarmEmitter } from './events.ts';
import { createLogger } from './logger.ts';
import type { AgentInfo } from './message.ts';
import { CLIENT_OPTIONS, type ClientOptions, DISCONNECT_TIMEOUT_MS, readClientOptions } from './options.ts';
import { DEFAULT_TIMEOUT_MS, Timeout } from './outgoing.ts';
import { toPlain } from './plain.ts';
import { ReconnectingConnection } from './reconnecting-connection.ts';

export interface TaskOptions {
  /** In milliseconds. Default: 30,000. */
  timeout?: number;
  /** For `getTaskStatus`. The same task under the same id runs once, whoever sends it and however often. */
  taskId?: string;
}

export interface TaskStatus<Result = unknown> {
  taskId: string;
  status: 'running' | 'completed' | 'failed' | 'cancelled';
  result?: Result;
  error?: string;
  code?: string;
}

const Options = z.strictObject({ timeout: Timeout.default(DEFAULT_TIMEOUT_MS), taskId: z.string().optional() });

/** Gives tasks to the swarm's agents without being one. It emits `connected`, `disconnected` and `error`. */
export class SwarmClient extends SwarmEmitter {
  readonly #options: ReturnType<typeof readClientOptions>;
  readonly #token?: string;
  readonly #connection: ReconnectingConnection;
  /** The id of each task that has been created, by the id of the frame that waits for its end. */
  readonly #awaited = new Map<string, unknown>();

  constructor(given: ClientOptions = {}) {
    const options = readClientOptions(given);
    if (new.target === SwarmClient) warnOfIgnoredOptions('The SwarmClient', given, CLIENT_OPTIONS);
    super(options.logger ?? createLogger('SwarmClient'));
    this.#options = options;
    this.#token = tokenOr(options.token);
    this.#connection = new ReconnectingConnection(options, {
      onOnline: () => emitSafely(this, 'connected'),
      onFrame: (frame) => this.#read(frame),
      onOffline: () => emitSafely(this, 'disconnected'),
      onError: (error) => report(this, error),
    });
  }

  /** As an agent's: it rejects if the server refuses or stays away, and afterwards reconnects by itself. */
  connect(url?: string): Promise<void> {
    const { orchestratorUrl, security } = this.#options;
    return this.#connection.connect(() => ({
      url: socketUrl(url ?? orchestratorUrl, CLIENT_PATH),
      token: this.#token,
      ca: security.ca,
    }));
  }

  /** Tasks that the server has accepted go on, though their promises reject. */
  disconnect(options: { timeoutMs?: number } = {}): Promise<void> {
    warnOfIgnoredOptions('disconnect()', options, ['timeoutMs']);
    const { timeoutMs = DISCONNECT_TIMEOUT_MS } = options;
    return this.#connection.disconnect(timeoutMs);
  }

  /** Resolves to the task's result. A failure rejects with a `code`. */
  sendTask<Result = unknown>(
    agentName: string,
    taskData: unknown,
    options: number | TaskOptions = {},
  ): Promise<Result> {
    return reportIfUnawaited(this, async () => {
      const given = typeof options === 'number' ? { timeout: options } : options;
      const { timeout, taskId = randomUUID() } = checked('VALIDATION_ERROR', () => parse(Options, given, 'The task'));
      const timeoutMs = Math.ceil(timeout);
      return (await this.#ask('task.create', { agentName, taskData, taskId, timeoutMs }, timeoutMs)).result as Result;
    });
  }

  getAgents(): Promise<AgentInfo[]> {
    return reportIfUnawaited(this, async () => (await this.#ask('agent.list', {})).agents as AgentInfo[]);
  }

  getTaskStatus<Result = unknown>(taskId: string): Promise<TaskStatus<Result>> {
    return reportIfUnawaited(
      this,
      async () => (await this.#ask('task.status', { taskId })) as unknown as TaskStatus<Result>,
    );
  }

  async #ask(type: string, content: object, timeoutMs = DEFAULT_TIMEOUT_MS): Promise<Record<string, unknown>> {
    const id = randomUUID();
    const text = JSON.stringify(toPlain({ id, type, content }));
    const waiting = this.#connection.outbox.add({ key: id, text, request: { timeoutMs } });
    const answer = (await waiting.finally(() => this.#awaited.delete(id))) as Frame;
    if (answer.type === 'error') throw errorIn(answer);
    return isRecord(answer.content) ? answer.content : {};
  }

  #read(frame: Frame): void {
    const { type, requestId, content } = frame;
    const { outbox } = this.#connection;
    const taskId = isRecord(content) ? content.taskId : undefined;
    if (type === 'task.created' && requestId !== undefined) {
      if (outbox.confirm(requestId)) this.#awaited.set(requestId, taskId);
    } else if (requestId !== undefined && outbox.settle(requestId, frame)) return;
    else if (taskId !== undefined && (type === 'task.result' || type === 'error')) {
      for (const [key, awaited] of this.#awaited) if (awaited === taskId) outbox.settle(key, frame);
    } else if (type === 'error' && requestId === undefined) report(this, errorIn(frame));
  }
}
