import { setMaxListeners } from 'node:events';
import { StreamableHTTPClientTransport, StreamableHTTPError } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { ErrorCode, type JSONRPCMessage } from '@modelcontextprotocol/sdk/types.js';
import { nodeFetch } from '../../common/http/fetch.ts';
import { proxyNote } from '../../common/http/proxy.ts';
import { within } from '../../common/timing.ts';
import { messageOf } from '../../protocol/errors.ts';
import { type Channel, Fault } from './channel.ts';
import { withExactNumbers } from './exact-numbers.ts';
import type { HttpSettings } from './options.ts';
import { basicAuthOf } from './secrets.ts';

const GOODBYE_MS = 1000;
const RESUMING = {
  initialReconnectionDelay: 250,
  reconnectionDelayGrowFactor: 2,
  maxReconnectionDelay: 1000,
  maxRetries: 2,
};

/** A request that has no answer yet. */
interface Open {
  hangUp: AbortController;
  /** Set if the server lets its reply be resumed. */
  lastEventId?: string;
  isCut?: boolean;
}

/** A server over Streamable HTTP. The SDK's transport alone would let a request whose reply broke off wait for ever. */
export class HttpChannel implements Channel {
  onmessage?: Channel['onmessage'];
  onclose?: () => void;
  loss?: string;
  readonly #transport: StreamableHTTPClientTransport;
  readonly #url: URL;
  readonly #open = new Map<unknown, Open>();
  /** The last event ids of replies that the SDK would resume, though nobody waits for them. */
  readonly #abandoned = new Set<string>();
  readonly #notices = new Set<Promise<void>>();
  #closed?: Promise<void>;

  constructor({ url, headers }: HttpSettings) {
    this.#url = url;
    const authorization = basicAuthOf(url);
    const all = new Headers(headers);
    if (authorization && !all.has('authorization')) all.set('authorization', authorization);
    this.#transport = new StreamableHTTPClientTransport(Object.assign(new URL(url), { username: '', password: '' }), {
      requestInit: { headers: all },
      reconnectionOptions: RESUMING,
      fetch: (target, init = {}) => this.#fetch(target, init).then(withExactNumbers),
    });
    this.#transport.onmessage = (message) => {
      if ('result' in message) this.#open.delete(message.id);
      else if ('error' in message) this.#abandon(message.id);
      this.onmessage?.(message);
    };
    this.#transport.onerror = ({ message }) => {
      if (!message.startsWith('Maximum reconnection attempts')) return;
      this.loss = 'dropped the connection';
      for (const [id, { isCut }] of this.#open) if (isCut) this.#breakOff(id);
    };
  }

  start(): Promise<void> {
    return this.#transport.start();
  }

  setProtocolVersion(version: string): void {
    this.#transport.setProtocolVersion(version);
  }

  async send(message: JSONRPCMessage): Promise<void> {
    if (!('method' in message && 'id' in message)) return this.#notify(message);
    const open: Open = { hangUp: new AbortController() };
    const hadSession = this.#transport.sessionId !== undefined;
    this.#open.set(message.id, open);
    try {
      await this.#transport.send(message, { onresumptiontoken: (lastEventId) => Object.assign(open, { lastEventId }) });
    } catch (error) {
      this.#open.delete(message.id);
      throw faultOf(error, this.#url, hadSession);
    }
  }

  close(): Promise<void> {
    this.#closed ??= this.#close();
    return this.#closed;
  }

  async #notify(message: JSONRPCMessage): Promise<void> {
    const isCancel = 'method' in message && message.method === 'notifications/cancelled';
    const cancelled = isCancel ? this.#abandon(message.params?.requestId) : undefined;
    const sent = this.#transport.send(message);
    this.#notices.add(sent);
    try {
      await sent;
    } catch (error) {
      throw faultOf(error, this.#url, false);
    } finally {
      this.#notices.delete(sent);
      // A server never answers a cancelled request, so its connection would stay.
      cancelled?.hangUp.abort();
    }
  }

  async #fetch(url: string | URL, init: RequestInit): Promise<Response> {
    if (this.#abandoned.delete(new Headers(init.headers).get('last-event-id') ?? '')) {
      return new Response(null, { status: 405 });
    }
    if (init.signal) setMaxListeners(0, init.signal);
    const { id, method } = typeof init.body === 'string' ? JSON.parse(init.body) : ({} as Record<string, unknown>);
    const open = method === undefined ? undefined : this.#open.get(id);
    if (!open) return nodeFetch(url, init);

    // A turn later, the SDK has read all that came.
    const response = await nodeFetch(url, { ...init, signal: open.hangUp.signal }, () => setImmediate(onEnd));
    const onEnd = () => {
      if (!response.ok || !this.#open.has(id)) return;
      open.isCut = true;
      if (open.lastEventId === undefined) this.#breakOff(id);
    };
    return response;
  }

  #abandon(id: unknown): Open | undefined {
    const open = this.#open.get(id);
    this.#open.delete(id);
    if (open?.lastEventId) this.#abandoned.add(open.lastEventId);
    return open;
  }

  #breakOff(id: unknown): void {
    this.#open.delete(id);
    this.loss = 'dropped the connection';
    const error = { code: ErrorCode.ConnectionClosed, message: 'Connection closed' };
    this.onmessage?.({ jsonrpc: '2.0', id: id as number, error });
  }

  async #close(): Promise<void> {
    const goodbye = Promise.allSettled(this.#notices).then(() => this.#transport.terminateSession());
    await within(GOODBYE_MS, goodbye).catch(() => {});
    await this.#transport.close();
    for (const { hangUp } of this.#open.values()) hangUp.abort();
    this.#open.clear();
    this.onclose?.();
  }
}

function faultOf(error: unknown, url: URL, hadSession: boolean): Fault {
  if (error instanceof StreamableHTTPError) {
    const status = error.code ?? -1;
    const said = error.message.replace(/^Streamable HTTP error: (Error POSTing to endpoint: )?/, '').trim();
    if (status < 0) return new Fault(`does not speak Streamable HTTP (${said})`, { isLasting: true });
    return new Fault(`answered HTTP ${status}${said && `: ${said}`}`, {
      // The protocol has 404 for a session that has ended, but many servers say 400.
      isUndelivered: hadSession && (status === 404 || status === 400),
      isLasting: status < 500 && status !== 429,
    });
  }
  const { code } = error as NodeJS.ErrnoException;
  const isUndelivered = ['ECONNREFUSED', 'ENOTFOUND', 'EAI_AGAIN'].includes(code ?? '');
  if (isUndelivered) return new Fault(`cannot be reached (${code})${proxyNote(url)}`, { isUndelivered });
  return new Fault(
    code === 'ECONNRESET' ? 'dropped the connection' : `gave no usable reply (${messageOf(error)})${proxyNote(url)}`,
  );
}
