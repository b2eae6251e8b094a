import { setMaxListeners } from 'node:events';
import type { Agent } from 'node:http';
import {
  InsufficientScopeError,
  type JSONRPCMessage,
  ProtocolErrorCode,
  SdkError,
  SdkErrorCode,
  SdkHttpError,
  StreamableHTTPClientTransport,
  type TransportSendOptions,
} from '@modelcontextprotocol/client';
import { nodeFetch } from '../../common/http/fetch.ts';
import { proxyNote } from '../../common/http/proxy.ts';
import { within } from '../../common/timing.ts';
import { messageOf } from '../../protocol/errors.ts';
import { type Channel, CUT_OFF, Fault } from './channel.ts';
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
  isResumable?: boolean;
}

/** A server over Streamable HTTP. The SDK's transport alone would let a request whose reply broke off wait for ever. */
export class HttpChannel implements Channel {
  onmessage?: Channel['onmessage'];
  onclose?: () => void;
  loss?: string;
  /** This makes the SDK cancel a modern request by hanging up. */
  readonly hasPerRequestStream = true;
  readonly #transport: StreamableHTTPClientTransport;
  readonly #url: URL;
  readonly #open = new Map<unknown, Open>();
  /** Node's shared sockets would carry the requests of several users. */
  readonly #agents?: Map<string, Agent>;
  readonly #notices = new Set<Promise<void>>();
  #closed?: Promise<void>;

  constructor({ url, headers, headersFor }: HttpSettings) {
    this.#url = url;
    if (headersFor) this.#agents = new Map();
    const authorization = basicAuthOf(url);
    const all = new Headers(headers);
    if (authorization && !all.has('authorization')) all.set('authorization', authorization);
    this.#transport = new StreamableHTTPClientTransport(Object.assign(new URL(url), { username: '', password: '' }), {
      requestInit: { headers: all },
      reconnectionOptions: RESUMING,
      fetch: (target, init = {}) => this.#fetch(target, init).then(withExactNumbers),
    });
    this.#transport.onmessage = (message) => {
      if (!('method' in message)) this.#open.delete(message.id);
      this.onmessage?.(message);
    };
    this.#transport.onerror = ({ message }) => {
      if (message.startsWith('Maximum reconnection attempts')) this.loss = 'dropped the connection';
    };
  }

  start(): Promise<void> {
    return this.#transport.start();
  }

  setProtocolVersion(version: string): void {
    this.#transport.setProtocolVersion(version);
  }

  async send(message: JSONRPCMessage, options: TransportSendOptions = {}): Promise<void> {
    if (!('method' in message && 'id' in message)) return this.#notify(message);
    // A subscription has no answer to wait for, and the SDK sees to its end.
    if (message.method === 'subscriptions/listen') return this.#transport.send(message, options);
    const { id } = message;
    const open: Open = { hangUp: new AbortController() };
    const isEstablished = this.#transport.sessionId !== undefined || options.requestSignal !== undefined;
    this.#open.set(id, open);
    options.requestSignal?.addEventListener('abort', () => this.#abandon(id)?.hangUp.abort());
    try {
      await this.#transport.send(message, {
        headers: options.headers,
        requestSignal: open.hangUp.signal,
        onresumptiontoken: () => Object.assign(open, { isResumable: true }),
        onRequestStreamEnd: () => this.#breakOff(id),
      });
    } catch (error) {
      this.#open.delete(id);
      throw faultOf(error, this.#url, isEstablished);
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
    if (init.signal) setMaxListeners(0, init.signal);
    const { id, method } = typeof init.body === 'string' ? JSON.parse(init.body) : ({} as Record<string, unknown>);
    const open = method === undefined ? undefined : this.#open.get(id);
    // A turn later, the SDK has read all that came.
    const response = await nodeFetch(url, { ...init, agents: this.#agents }, () => setImmediate(onEnd));
    const onEnd = () => response.ok && open && !open.isResumable && this.#breakOff(id);
    return response;
  }

  #abandon(id: unknown): Open | undefined {
    const open = this.#open.get(id);
    this.#open.delete(id);
    return open;
  }

  #breakOff(id: unknown): void {
    if (!this.#open.delete(id)) return;
    this.loss = 'dropped the connection';
    this.onmessage?.({ jsonrpc: '2.0', id: id as number, error: CUT_OFF });
  }

  async #close(): Promise<void> {
    const goodbye = Promise.allSettled(this.#notices).then(() => this.#transport.terminateSession());
    await within(GOODBYE_MS, goodbye).catch(() => {});
    await this.#transport.close();
    this.#open.clear();
    for (const agent of this.#agents?.values() ?? []) agent.destroy();
    this.onclose?.();
  }
}

function faultOf(error: unknown, url: URL, isEstablished: boolean): Fault {
  if (error instanceof InsufficientScopeError)
    return new Fault(`answered HTTP 403: ${error.message}`, { isLasting: true });
  if (error instanceof SdkError && error.code === SdkErrorCode.ClientHttpUnexpectedContent) {
    return new Fault(`does not speak Streamable HTTP (${error.message})`, { isLasting: true });
  }
  if (error instanceof SdkHttpError) {
    const { status } = error;
    const said = error.message.replace(/^Error POSTing to endpoint: /, '').trim();
    const isOtherRevision = status === 400 && said.includes(String(ProtocolErrorCode.UnsupportedProtocolVersion));
    return new Fault(`answered HTTP ${status}${said && `: ${said}`}`, {
      // The protocol has 404 for a session that has ended, but many servers say 400, as does one that has been replaced.
      isUndelivered: isOtherRevision || (isEstablished && (status === 404 || status === 400)),
      isLasting: status < 500 && status !== 429,
      isOtherRevision,
    });
  }
  const { code } = error as NodeJS.ErrnoException;
  const isUndelivered = ['ECONNREFUSED', 'ENOTFOUND', 'EAI_AGAIN'].includes(code ?? '');
  if (isUndelivered) return new Fault(`cannot be reached (${code})${proxyNote(url)}`, { isUndelivered });
  return new Fault(
    code === 'ECONNRESET' ? 'dropped the connection' : `gave no usable reply (${messageOf(error)})${proxyNote(url)}`,
  );
}
