import { isDeepStrictEqual } from 'node:util';
import {
  ProtocolError,
  ProtocolErrorCode,
  type Request,
  type RequestOptions,
  SdkError,
  SdkErrorCode,
} from '@modelcontextprotocol/client';
import { within } from '../../common/timing.ts';
import { isRecord, type JsonObject } from '../../protocol/json.ts';
import { cut } from '../../protocol/text.ts';
import { SkillTimeout } from '../skills/run-skill.ts';
import type { SkillContext } from '../skills/skill.ts';
import { type Channel, CUT_OFF, Fault } from './channel.ts';
import { type LooseClient, negotiate } from './client.ts';
import { HttpChannel } from './http.ts';
import type { McpSettings } from './options.ts';
import { headerPathsOf, paramHeaders } from './param-headers.ts';
import type { Secrets } from './secrets.ts';
import type { Server } from './skills.ts';
import { StdioChannel } from './stdio.ts';

const PING_MS = 3000;
const PROBE_MS = 5000;
/** Many HTTP servers have no stream on which to say that their tools have changed. */
const HTTP_LIST_MS = 60_000;
/** Most modern servers let their list be kept for 0 ms, which would have it read again for each call of one step. */
const MIN_LIST_MS = 1000;
const MAX_PAGES = 1000;
const HEADER_MISMATCH = -32020;
const NEEDS_INPUT = 'asks for input that evercrew does not give (elicitation, sampling or roots)';

export type Listed = JsonObject & { name: string };

const connections = new Set<Connection>();
process.on('beforeExit', () => {
  for (const connection of connections) void connection.close();
});

/** One life of a server: a process, a session, or what is known of a server that has no sessions. */
export class Connection {
  readonly #settings: McpSettings;
  readonly #secrets: Secrets;
  readonly #warn: (message: string) => void;
  readonly #onClosed: () => void;
  readonly #isHttp: boolean;
  /** `open` sets it. */
  #client!: LooseClient;
  #channel?: Channel;
  #list?: { tools: Promise<Listed[]>; staleAt: number };
  #lastTools: Listed[] = [];
  #subscribed?: Promise<void>;
  #requests = 0;
  #fault?: string;
  #checked: Promise<void> = Promise.resolve();
  #isClosed = false;

  constructor({ settings, secrets, warn }: Server, onClosed: () => void) {
    this.#settings = settings;
    this.#secrets = secrets;
    this.#warn = warn;
    this.#onClosed = onClosed;
    this.#isHttp = 'url' in settings;
    connections.add(this);
  }

  /** Why it is of no more use, in words that follow "it". */
  get loss(): string | undefined {
    return this.#channel?.loss ?? this.#fault;
  }

  get output(): string {
    return this.#channel?.output ?? '';
  }

  async open(): Promise<void> {
    // Over stdio, an older server that ignores a probe cannot be told from one that is slow to start.
    const probeMs = this.#isHttp ? Math.min(PROBE_MS, this.#settings.startTimeoutMs / 3) : undefined;
    const opened = negotiate(() => this.#newChannel(), probeMs).then((client) => {
      this.#client = client;
      client.setNotificationHandler('notifications/tools/list_changed', () => {
        this.#list = undefined;
      });
      return this.tools();
    });
    await this.#inTime(opened);
  }

  async isUsable(): Promise<boolean> {
    await this.#checked;
    return this.loss === undefined && !this.#isClosed;
  }

  /** The same array for as long as the list has not changed. */
  tools(): Promise<Listed[]> {
    // A process that is busy with a call may be unable to answer, and would be ended for that.
    const isBusy = !this.#isHttp && this.#requests > 0;
    if (this.#list && (isBusy || performance.now() <= this.#list.staleAt)) return this.#list.tools;
    const tools = this.#inTime(this.#readList()).then(({ tools, ttlMs }) => {
      list.staleAt = performance.now() + Math.max(ttlMs, MIN_LIST_MS);
      if (!isDeepStrictEqual(tools, this.#lastTools)) this.#lastTools = tools;
      return this.#lastTools;
    });
    tools.catch(() => this.retire('did not list its tools'));
    const list = { tools, staleAt: Number.POSITIVE_INFINITY };
    this.#list = list;
    return tools;
  }

  async call(tool: Listed, args: JsonObject, { signal, idempotencyKey }: SkillContext): Promise<JsonObject> {
    const params = { name: tool.name, arguments: args, _meta: { 'evercrew/idempotencyKey': idempotencyKey } };
    const request = { method: 'tools/call', params };
    const check = () => signal.reason instanceof SkillTimeout && this.#pingOrRetire();
    signal.addEventListener('abort', check);
    if (this.#hasParamHeaders) {
      const send = ({ inputSchema }: Listed) =>
        this.#request(request, { signal, headers: paramHeaders(inputSchema, args) });
      return send(tool).catch(async (error: unknown) => {
        if (!(error instanceof ProtocolError && error.code === HEADER_MISMATCH)) throw error;
        // The server has refused the call, because the tool asks for other headers by now.
        this.#list = undefined;
        return send((await this.tools()).find(({ name }) => name === tool.name) ?? tool);
      });
    }
    const isTask = !this.#client.isModern && isRecord(tool.execution) && tool.execution.taskSupport === 'required';
    if (!isTask) return this.#request(request, { signal });

    const { task } = await this.#request({ ...request, params: { ...params, task: {} } }, { signal });
    if (!isRecord(task) || typeof task.taskId !== 'string') throw new Fault('did not say which task it started');
    const { taskId } = task;
    const cancel = { method: 'tasks/cancel', params: { taskId } };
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
    await this.#channel?.close();
    this.#onClosed();
  }

  get #hasParamHeaders(): boolean {
    return this.#isHttp && this.#client.isModern;
  }

  async #newChannel(): Promise<Channel> {
    await this.#channel?.close();
    if (this.#isClosed) throw new Fault('was closed');
    const settings = this.#settings;
    this.#channel = 'url' in settings ? new HttpChannel(settings) : new StdioChannel(settings, this.#secrets);
    return this.#channel;
  }

  async #readList(): Promise<{ tools: Listed[]; ttlMs: number }> {
    this.#subscribed ??= this.#subscribe();
    await this.#subscribed;
    const tools = new Map<string, Listed>();
    let ttlMs = this.#isHttp ? HTTP_LIST_MS : Number.POSITIVE_INFINITY;
    let cursor: string | undefined;
    for (let pages = 0; pages < MAX_PAGES; pages++) {
      const page = await this.#request({ method: 'tools/list', params: { cursor } });
      if (!Array.isArray(page.tools)) throw new Fault('sent no list of tools', { isLasting: true });
      for (const tool of page.tools) {
        if (!isRecord(tool) || typeof tool.name !== 'string' || !tool.name) continue;
        if (!this.#hasParamHeaders || headerPathsOf(tool.inputSchema)) tools.set(tool.name, tool as Listed);
        else
          this.#warn(
            `The MCP server "${this.#settings.name}" has a tool with an invalid x-mcp-header, which is left out: ${cut(this.#secrets.fromError(tool.name))}`,
          );
      }
      if (this.#client.isModern && typeof page.ttlMs === 'number') ttlMs = Math.min(ttlMs, page.ttlMs);
      if (typeof page.nextCursor !== 'string' || !page.nextCursor) return { tools: [...tools.values()], ttlMs };
      cursor = page.nextCursor;
    }
    throw new Fault(`lists more than ${MAX_PAGES} pages of tools`, { isLasting: true });
  }

  /** A modern server announces changes only to those who ask. If it refuses, the list still grows stale in time. */
  async #subscribe(): Promise<void> {
    if (!this.#client.isModern || !this.#client.getServerCapabilities()?.tools?.listChanged) return;
    const subscription = await this.#client.listen({ toolsListChanged: true }, { timeout: PING_MS }).catch(() => {});
    void subscription?.closed.then(() => {
      this.#subscribed = undefined;
      this.#list = undefined;
    });
  }

  async #request(request: Request, options?: RequestOptions): Promise<JsonObject> {
    this.#requests++;
    try {
      return await this.#client.ask(request, options);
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
    const code = error instanceof ProtocolError || error instanceof SdkError ? error.code : undefined;
    if (code === SdkErrorCode.CapabilityNotSupported || code === ProtocolErrorCode.MissingRequiredClientCapability) {
      return new Fault(NEEDS_INPUT, { isLasting: true });
    }
    const isCutOff =
      error instanceof ProtocolError ? code === CUT_OFF.code : !(error instanceof Fault || isTimeout(error));
    const loss = this.#channel?.loss ?? (this.#isClosed ? 'was closed' : undefined);
    return isCutOff && loss ? new Fault(loss) : error;
  }

  /** A call that ran out of time may have left the server stuck for good. */
  #pingOrRetire(): void {
    const method = this.#client.isModern ? 'server/discover' : 'ping';
    this.#checked = this.#request({ method }, { timeout: PING_MS }).then(
      () => {},
      (error) => {
        if (isTimeout(error)) this.retire('stopped answering');
      },
    );
  }
}

function isTimeout(error: unknown): boolean {
  return error instanceof SdkError && error.code === SdkErrorCode.RequestTimeout;
}
