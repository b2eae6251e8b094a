import type { ApiError } from './errors.ts';

/** The part of a `Response` that the client reads. */
export interface FetchResponse {
  status: number;
  headers: { get(name: string): string | null };
  body: { getReader(): { read(): Promise<{ done?: boolean; value?: Uint8Array }> } } | null;
}

export interface ClientOptions {
  /** The server's address, without `/v1`. In a page it may be a path. A function is asked before each request. */
  url: string | URL | (() => string);
  /** A function is asked before each request. If the server refuses its token, it is asked once more, with `isRefused`. */
  token?: string | ((context: { isRefused: boolean }) => string | undefined | Promise<string | undefined>);
  headers?: Record<string, string>;
  /** `include` sends cookies to another origin. */
  credentials?: 'include' | 'omit' | 'same-origin';
  fetch?: (url: string, init: RequestInit) => Promise<FetchResponse>;
  /** How long the server may stay silent. It writes to an idle stream every 10 s. Default: 30,000. */
  timeoutMs?: number;
  /** How long a stream or a wait keeps trying a server that has gone. Default: 60,000. */
  patienceMs?: number;
  /** Sees each error before the caller does, and may throw another in its place. */
  onError?(error: ApiError): void;
}

export interface CallOptions {
  /** Stops the request. Work that the server has accepted goes on. */
  signal?: AbortSignal;
}

export interface RetryOptions extends CallOptions {
  /** In place of the client's. */
  patienceMs?: number;
}

export interface WaitOptions extends RetryOptions {
  /** Resolve only once the work has ended, however long that takes and even if the server restarts. */
  wait?: boolean;
}

export interface StreamOptions extends RetryOptions {
  /** Called when a broken stream cannot be resumed at once, and again when it has been. */
  onConnectionChange?(isUp: boolean): void;
}

export interface FollowOptions extends StreamOptions {
  /** The id of the last event that the reader has. Default: start from the first. */
  after?: number;
}
