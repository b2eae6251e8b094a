import type { ErrorCode } from '../../protocol/errors.ts';
import { asText, type Json } from '../../protocol/json.ts';
import { onTokenRefused, token } from './session.ts';

const TIMEOUT_MS = 60_000;

export class ApiError extends Error {
  readonly code: ErrorCode | 'UNREACHABLE';

  constructor(code: ApiError['code'], message: string) {
    super(message);
    this.code = code;
  }
}

interface Options {
  body?: unknown;
  signal?: AbortSignal;
  /** A token to send instead of the stored one. */
  bearer?: string;
}

/** Paths are relative to the page, so the console also works under a proxy's prefix. */
export async function request<Reply>(method: string, path: string, options: Options = {}): Promise<Reply> {
  const { body, signal, bearer = token.peek() } = options;
  let response: Response;
  let text: string;
  try {
    response = await fetch(path, {
      method,
      headers: { 'content-type': 'application/json', ...(bearer && { authorization: `Bearer ${bearer}` }) },
      body: JSON.stringify(body),
      signal: AbortSignal.any([AbortSignal.timeout(TIMEOUT_MS), ...(signal ? [signal] : [])]),
    });
    text = await response.text();
  } catch {
    throw new ApiError('UNREACHABLE', 'The server cannot be reached. Try again once it is back.');
  }
  if (response.ok) return text ? JSON.parse(text) : (undefined as Reply);
  if (response.status === 401) onTokenRefused(bearer);
  throw (
    failureIn(text) ?? new ApiError('UNREACHABLE', `The server, or a proxy, replied with status ${response.status}.`)
  );
}

function failureIn(text: string): ApiError | undefined {
  try {
    const { code, message } = JSON.parse(text).error;
    return typeof message === 'string' ? new ApiError(code, message) : undefined;
  } catch {
    return undefined;
  }
}

export function get<Reply>(path: string, signal?: AbortSignal): Promise<Reply> {
  return request('GET', path, { signal });
}

export function post<Reply>(path: string, body: object = {}): Promise<Reply> {
  return request('POST', path, { body });
}

export async function getValue(ref: string): Promise<string> {
  return asText(await get<Json>(path`v1/values/${ref}`));
}

/** A template tag that escapes what it is given. */
export function path(parts: TemplateStringsArray, ...values: string[]): string {
  return String.raw({ raw: parts }, ...values.map((value) => encodeURIComponent(value.toWellFormed())));
}

export function withQuery(base: string, query: Record<string, string | number | undefined>): string {
  const given = Object.entries(query).flatMap(([name, value]) => (value ? [[name, String(value)]] : []));
  return given.length > 0 ? `${base}${base.includes('?') ? '&' : '?'}${new URLSearchParams(given)}` : base;
}

/** Not `crypto.randomUUID`, which a page served over plain HTTP lacks. */
export function randomId(): string {
  return [...crypto.getRandomValues(new Uint8Array(10))].map((byte) => byte.toString(16).padStart(2, '0')).join('');
}
