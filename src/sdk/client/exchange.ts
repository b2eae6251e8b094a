/** One HTTP request and its reply, with a limit on how long the server may stay silent. */
import { type ErrorCode, EvercrewError } from '../../protocol/errors.ts';
import { isRecord } from '../../protocol/json.ts';
import { ApiError, hasCode, UnreachableError } from './errors.ts';
import type { CallOptions, ClientOptions, FetchResponse } from './options.ts';

const TIMEOUT_MS = 30_000;
/** A longer timer would fire at once. */
const MAX_TIMER_MS = 2 ** 31 - 1;

export interface Request extends CallOptions {
  method: 'GET' | 'PUT' | 'POST' | 'DELETE';
  /** Its segments, not yet escaped. */
  path: string[];
  query?: object;
  body?: unknown;
  /** In place of `body`. */
  file?: { data: Blob | Uint8Array | string | AsyncIterable<Uint8Array>; type?: string };
  /** What the reply's Content-Type must start with. */
  accept?: string;
}

export class Silence extends Error {}

export class Exchange {
  readonly #url: string;
  readonly #timeoutMs: number;
  readonly #signal?: AbortSignal;
  readonly #connection = new AbortController();
  readonly #abort = () => this.#close();
  #response?: FetchResponse;

  private constructor({ url, timeoutMs = TIMEOUT_MS }: ClientOptions, signal?: AbortSignal) {
    this.#url = String(typeof url === 'function' ? url() : url).replace(/\/+$/, '');
    this.#timeoutMs = Math.min(timeoutMs, MAX_TIMER_MS);
    this.#signal = signal;
  }

  /** Resolves once a successful reply has begun. Its body must then be read, or the signal aborted. */
  static async open(options: ClientOptions, request: Request): Promise<Exchange> {
    const { token } = options;
    const send = (bearer?: string) => new Exchange(options, request.signal).#send(options, request, bearer);
    if (typeof token !== 'function') return send(token);
    const first = await token({ isRefused: false });
    return send(first).catch(async (error) => {
      if (!hasCode(error, 'UNAUTHORIZED')) throw error;
      const second = await token({ isRefused: true });
      const isSpent = Symbol.asyncIterator in Object(request.file?.data);
      if (second === first || isSpent) throw error;
      return send(second);
    });
  }

  get type(): string {
    return this.#response?.headers.get('content-type') ?? '';
  }

  /** The time limit runs only while a piece is awaited, so the reader may be as slow as it likes. */
  async *bytes(): AsyncGenerator<Uint8Array> {
    const reader = this.#response?.body?.getReader();
    let isWhole = false;
    try {
      while (reader) {
        const { value } = await this.#within(() => reader.read());
        if (!value) break;
        yield value;
      }
      isWhole = true;
    } finally {
      this.#close(isWhole);
    }
  }

  async *texts(): AsyncGenerator<string> {
    const decoder = new TextDecoder();
    for await (const piece of this.bytes()) yield decoder.decode(piece, { stream: true });
  }

  async text(): Promise<string> {
    let text = '';
    for await (const piece of this.texts()) text += piece;
    return text;
  }

  async json(): Promise<unknown> {
    const text = await this.text();
    try {
      return this.#response?.status === 204 ? undefined : JSON.parse(text);
    } catch {
      throw this.foreign();
    }
  }

  /** The error for a proxy's own page, or another program's. */
  foreign(): UnreachableError {
    const status = this.#response?.status || undefined;
    // A browser hides a redirect's status and target.
    const location = status ? this.#response?.headers.get('location') : 'another address';
    const reason = location ? `it redirects to ${location}` : `its answer (HTTP ${status}) is not evercrew's`;
    return new UnreachableError(this.#url, reason, status);
  }

  async #send(options: ClientOptions, request: Request, token?: string): Promise<Exchange> {
    const { method, body, file, accept = '' } = request;
    const url = this.#url + addressOf(request);
    const type = body === undefined ? file?.type : 'application/json';
    const init = {
      method,
      headers: {
        ...Object.fromEntries(Object.entries(options.headers ?? {}).map(([name, text]) => [name.toLowerCase(), text])),
        ...(token && { authorization: `Bearer ${token}` }),
        ...(type && { 'content-type': type }),
      },
      body: file ? file.data : JSON.stringify(body, withBigInts),
      duplex: 'half',
      credentials: options.credentials,
      // A redirected POST would arrive as a GET, and its reply would pass for a success.
      redirect: 'manual',
      signal: this.#connection.signal,
    } as RequestInit;
    const send = options.fetch ?? fetch;
    this.#signal?.addEventListener('abort', this.#abort);
    // `fetch` does not tell whether an upload is still moving.
    const response = await this.#within(() => send(url, init), file ? MAX_TIMER_MS : this.#timeoutMs);
    this.#response = response;
    if (response.status < 200 || response.status >= 300) throw await this.#refusal(response);
    if (this.type.startsWith(accept)) return this;
    this.#close();
    throw this.foreign();
  }

  async #refusal({ status, headers }: FetchResponse): Promise<ApiError> {
    const { error } = Object(await this.json());
    if (!isRecord(error) || typeof error.code !== 'string' || typeof error.message !== 'string') return this.foreign();
    return new ApiError(error.code as ErrorCode, error.message, {
      status,
      limit: error.limit as string | undefined,
      retryAfterMs: Number(headers.get('retry-after')) * 1000 || undefined,
    });
  }

  async #within<T>(step: () => Promise<T>, timeoutMs = this.#timeoutMs): Promise<T> {
    let silence: Silence | undefined;
    const timer = setTimeout(() => {
      silence = new Silence(`it sent nothing for ${timeoutMs / 1000} s`);
      this.#close();
    }, timeoutMs);
    try {
      this.#signal?.throwIfAborted();
      return await step();
    } catch (error) {
      this.#close();
      this.#signal?.throwIfAborted();
      throw new UnreachableError(this.#url, silence ?? error);
    } finally {
      clearTimeout(timer);
    }
  }

  /** A connection whose reply is whole stays open for the next request. */
  #close(isWhole = false): void {
    this.#signal?.removeEventListener('abort', this.#abort);
    if (!isWhole) this.#connection.abort();
  }
}

function addressOf({ path, query = {} }: Request): string {
  const segments = path.map((segment) => {
    // However these are escaped, a URL drops them, and the request would reach another route.
    if (typeof segment !== 'string' || /^\.{0,2}$/.test(segment))
      throw new EvercrewError('BAD_REQUEST', `The id in the path cannot be "${segment}".`);
    return encodeURIComponent(segment.toWellFormed());
  });
  const given = Object.entries(query).filter(([, value]) => value !== undefined && value !== null);
  return `/${segments.join('/')}${given.length > 0 ? `?${new URLSearchParams(given)}` : ''}`;
}

/** A number that JavaScript would round travels as a text, as the server itself would keep it. */
function withBigInts(_key: string, value: unknown): unknown {
  if (typeof value !== 'bigint') return value;
  return Number.isSafeInteger(Number(value)) ? Number(value) : String(value);
}
