/** One HTTP request to a server, with every way that it can fail put into words. */
import type { IncomingMessage } from 'node:http';
import { text as readText } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import type { SecureContextOptions } from 'node:tls';
import { type ErrorCode, EvercrewError, messageOf } from '../../protocol/errors.ts';
import { isRecord } from '../../protocol/json.ts';

/** Unless asked to wait, a server answers at once. It writes a comment to an idle stream at least every 15 s. */
const SILENCE_MS = 30_000;

const CAUSES: Record<string, string> = {
  ECONNREFUSED: 'nothing is listening there',
  ECONNRESET: 'it closed the connection',
  ENOTFOUND: 'there is no such host',
  EAI_AGAIN: 'its name cannot be looked up',
  EPROTO: 'it does not speak HTTPS',
};

const UNTRUSTED = /SELF_SIGNED|UNABLE_TO_(VERIFY|GET_ISSUER)/;

export interface Server {
  /** With no slash at its end. */
  url: string;
  token?: string;
  /** The certificates to trust, in place of the usual ones. */
  ca?: SecureContextOptions['ca'];
}

export interface Request {
  method: 'GET' | 'PUT' | 'POST' | 'DELETE';
  path: string;
  body?: object;
  /** A file to stream, in place of `body`. */
  bytes?: AsyncIterable<Uint8Array> | Iterable<Uint8Array>;
  signal?: AbortSignal;
  /** The server was asked to wait, so it may be silent for any length of time. */
  isLong?: boolean;
}

/** The server is not there, or not evercrew. */
export class Unreachable extends EvercrewError {
  readonly reason: string;

  constructor({ url }: Server, cause: unknown) {
    const code = String((cause as NodeJS.ErrnoException | undefined)?.code);
    const reason = CAUSES[code] ?? (code.startsWith('HPE_') ? 'it does not speak HTTP' : messageOf(cause));
    const advice = UNTRUSTED.test(code)
      ? 'To trust its certificate, name the PEM file in NODE_EXTRA_CA_CERTS.'
      : 'Start a server with "evercrew serve", or check --url and EVERCREW_URL.';
    super('UNAVAILABLE', `Cannot reach evercrew at ${url}: ${reason}. ${advice}`, { cause });
    this.reason = reason;
  }
}

/** Resolves with a successful response, whose body is still to be read. */
export async function open(
  server: Server,
  { method, path, body, bytes, signal, isLong }: Request,
): Promise<IncomingMessage> {
  const { request } = await (server.url.startsWith('https:') ? import('node:https') : import('node:http'));
  const headers = {
    ...(server.token && { authorization: `Bearer ${server.token}` }),
    ...(body && { 'content-type': 'application/json' }),
  };
  const response = await new Promise<IncomingMessage>((resolve, reject) => {
    const options = { method, headers, signal, ca: server.ca, timeout: isLong ? 0 : SILENCE_MS };
    const outgoing = request(server.url + path, options, resolve);
    outgoing.on('timeout', () => outgoing.destroy(new Error(`it sent nothing for ${SILENCE_MS / 1000} s`)));
    outgoing.on('error', (error) => reject(new Unreachable(server, error)));
    if (bytes) pipeline(bytes, outgoing).catch((error) => reject(new Unreachable(server, error)));
    else outgoing.end(body && JSON.stringify(body));
  });
  if (Number(response.statusCode) < 300) return response;
  throw refusal(server, await readJson(server, response), response);
}

export async function call(server: Server, request: Request): Promise<Record<string, unknown>> {
  const response = await open(server, request);
  return readJson(server, response);
}

export function foreign(server: Server, { statusCode, headers }: IncomingMessage): Unreachable {
  const reason = headers.location
    ? `it redirects to ${headers.location}`
    : `its answer (HTTP ${statusCode}) is not evercrew's`;
  return new Unreachable(server, reason);
}

async function readJson(server: Server, response: IncomingMessage): Promise<Record<string, unknown>> {
  const text = await readText(response).catch((error) => Promise.reject(new Unreachable(server, error)));
  if (response.statusCode === 204) return {};
  try {
    const body: unknown = JSON.parse(text);
    if (isRecord(body)) return body;
  } catch {
    // A proxy's error page, or another program's.
  }
  throw foreign(server, response);
}

function refusal(server: Server, { error }: Record<string, unknown>, response: IncomingMessage): EvercrewError {
  if (!isRecord(error) || typeof error.code !== 'string' || typeof error.message !== 'string') {
    return foreign(server, response);
  }
  if (error.code !== 'UNAUTHORIZED') return new EvercrewError(error.code as ErrorCode, error.message);
  const problem = server.token ? 'refuses the token' : 'needs a token';
  return new EvercrewError('UNAUTHORIZED', `The server at ${server.url} ${problem}. Set EVERCREW_TOKEN to its token.`);
}
