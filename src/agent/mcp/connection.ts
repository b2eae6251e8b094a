import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import type { RequestOptions } from '@modelcontextprotocol/sdk/shared/protocol.js';
import {
  type ClientRequest,
  CreateTaskResultSchema,
  ErrorCode,
  McpError,
  ResultSchema,
  ToolListChangedNotificationSchema,
} from '@modelcontextprotocol/sdk/types.js';
import { within } from '../../common/timing.ts';
import { VERSION } from '../../common/version.ts';
import { isRecord, type JsonObject } from '../../protocol/json.ts';
import { SkillTimeout } from '../skills/run-skill.ts';
import type { SkillContext } from '../skills/skill.ts';
import { type Channel, Fault } from './channel.ts';
import { HttpChannel } from './http.ts';
import type { McpSettings } from './options.ts';
import type { Secrets } from './secrets.ts';
import { StdioChannel } from './stdio.ts';

const PING_MS = 3000;
/** Many HTTP servers have no stream on which to say that their tools have changed. */
const HTTP_LIST_MS = 60_000;
const MAX_PAGES = 1000;
/** The skill keeps the time. */
const NO_TIMEOUT = 2 ** 31 - 1;

export type Listed = JsonObject & { name: string };

const connections = new Set<Connection>();
process.on('beforeExit', () => {
  for (const connection of connections) void connection.close();
});

/**
 * One life of a server: a process, or a session. Replies are read loosely, because the SDK's own `listTools` refuses a
 * whole list for one odd tool.
 */
export class Connection {
  readonly #client = new Client({ name: 'evercrew', version: VERSION });
  readonly #channel: Channel;
  readonly #settings: McpSettings;
  readonly #onClosed: () => void;
  #list?: { tools: Promise<Listed[]>; staleAt: number };
  #requests = 0;
  #fault?: string;
  #checked: Promise<void> = Promise.resolve();
  #isClosed = false;

  constructor(settings: McpSettings, secrets: Secrets, onClosed: () => void) {
    this.#settings = settings;
    this.#onClosed = onClosed;
    this.#channel = 'url' in settings ? new HttpChannel(settings) : new StdioChannel(settings, secrets);
    this.#client.setNotificationHandler(ToolListChangedNotificationSchema, () => {
      this.#list = undefined;
    });
    connections.add(this);
  }

  /** Why it is of no more use, in words that follow "it". */
  get loss(): string | undefined {
    return this.#channel.loss ?? this.#fault;
  }

  get output(): string {
    return this.#channel.output ?? '';
  }

  open(): Promise<void> {
    const connected = this.#client.connect(this.#channel, { timeout: NO_TIMEOUT });
    return this.#inTime(connected.then(() => this.tools())).then(() => {});
  }

  async isUsable(): Promise<boolean> {
    await this.#checked;
    return this.loss === undefined && !this.#isClosed;
  }

  /** The same array for as long as the list has not changed. */
  tools(): Promise<Listed[]> {
    if (!this.#list || this.#list.staleAt < performance.now()) {
      const staleAt = 'url' in this.#settings ? performance.now() + HTTP_LIST_MS : Number.POSITIVE_INFINITY;
      const tools = this.#inTime(this.#readList());
      tools.catch(() => this.retire('did not list its tools'));
      this.#list = { tools, staleAt };
    }
    return this.#list.tools;
  }

  async call({ name, execution }: Listed, args: JsonObject, { signal, idempotencyKey }: SkillContext) {
    const params = { name, arguments: args, _meta: { 'evercrew/idempotencyKey': idempotencyKey } };
    const request = { method: 'tools/call', params } as const;
    const check = () => signal.reason instanceof SkillTimeout && this.#pingOrRetire();
    signal.addEventListener('abort', check);
    if (!isRecord(execution) || execution.taskSupport !== 'required') return this.#request(request, { signal });

    const { taskId } = CreateTaskResultSchema.parse(await this.#request(request, { signal, task: {} })).task;
    const cancel = { method: 'tasks/cancel', params: { taskId } } as const;
    signal.addEventListener('abort', () => this.#request(cancel, { timeout: PING_MS }).catch(() => {}));
    return this.#request({ method: 'tasks/result', params: { taskId } }, { signal });
  }

  /** Takes no more work, and closes once the requests under way have ended. */
  retire(why: string): void {
    this.#fault ??= why;
    if (this.#requests === 0) void this.close();
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    connections.delete(this);
    await this.#channel.close();
    this.#onClosed();
  }

  async #readList(): Promise<Listed[]> {
    const tools = new Map<string, Listed>();
    let cursor: string | undefined;
    for (let pages = 0; pages < MAX_PAGES; pages++) {
      const page = await this.#request({ method: 'tools/list', params: { cursor } });
      if (!Array.isArray(page.tools)) throw new Fault('sent no list of tools', { isLasting: true });
      for (const tool of page.tools) {
        if (isRecord(tool) && typeof tool.name === 'string' && tool.name) tools.set(tool.name, tool as Listed);
      }
      if (typeof page.nextCursor !== 'string' || !page.nextCursor) return [...tools.values()];
      cursor = page.nextCursor;
    }
    throw new Fault(`lists more than ${MAX_PAGES} pages of tools`, { isLasting: true });
  }

  async #request(request: ClientRequest, options: RequestOptions = {}): Promise<JsonObject> {
    this.#requests++;
    try {
      return (await this.#client.request(request, ResultSchema, { timeout: NO_TIMEOUT, ...options })) as JsonObject;
    } catch (error) {
      throw this.#explain(error);
    } finally {
      if (--this.#requests === 0 && this.loss) void this.close();
    }
  }

  async #inTime<T>(work: Promise<T>): Promise<T> {
    const { startTimeoutMs } = this.#settings;
    const done = await within(
      startTimeoutMs,
      work.then((value) => ({ value })),
    ).catch((error) => Promise.reject(this.#explain(error)));
    if (done) return done.value;
    void this.close();
    throw new Fault(`did not answer within ${startTimeoutMs} ms (startTimeoutMs)`, { isLasting: true });
  }

  #explain(error: unknown): unknown {
    const isCutOff = error instanceof McpError ? error.code === ErrorCode.ConnectionClosed : !(error instanceof Fault);
    const loss = this.#channel.loss ?? (this.#isClosed ? 'was closed' : undefined);
    return isCutOff && loss ? new Fault(loss) : error;
  }

  /** A call that ran out of time may have left the server stuck for good. */
  #pingOrRetire(): void {
    this.#checked = this.#request({ method: 'ping' }, { timeout: PING_MS }).then(
      () => {},
      (error) => {
        if (error instanceof McpError && error.code === ErrorCode.RequestTimeout) this.retire('stopped answering');
      },
    );
  }
}
