/** Which web pages may call the API. `allowed` is EVERCREW_CORS_ORIGINS. */
import type { IncomingMessage, ServerResponse } from 'node:http';
import { isIPv4 } from 'node:net';
import { EvercrewError } from '../../protocol/errors.ts';
import { IGNORED, ROUNDED } from './input-report.ts';

const EXPOSED = [
  'Retry-After',
  'Evercrew-Chat',
  'X-Should-Retry',
  'Content-Disposition',
  'Mcp-Session-Id',
  IGNORED,
  ROUNDED,
].join(', ');
const PREFLIGHT_SECONDS = 600;

export function isLoopback(host: string): boolean {
  return ['localhost', '::1', '[::1]'].includes(host.toLowerCase()) || (isIPv4(host) && host.startsWith('127.'));
}

/**
 * The server's address as the caller sees it, with any prefix of a proxy's. The headers need not be true, since the address
 * goes only into the reply to whoever sent them.
 */
export function originOf({ headers, socket }: IncomingMessage): string {
  const forwarded = (name: string) => headers[`x-forwarded-${name}`]?.toString().split(',')[0]?.trim();
  const scheme = forwarded('proto') || ('encrypted' in socket ? 'https' : 'http');
  return `${scheme}://${forwarded('host') || headers.host}${forwarded('prefix')?.replace(/\/$/, '') ?? ''}`;
}

/** Any web page can make a browser call loopback, by its own domain name if need be. Host and Origin reveal that. */
export function assertLocal(request: IncomingMessage, allowed: string[]): void {
  const { host = '', origin } = request.headers;
  const scheme = 'encrypted' in request.socket ? 'https' : 'http';
  const advice = 'Set EVERCREW_TOKEN to allow other callers.';
  if (!isLoopback(host.replace(/:\d+$/, ''))) {
    throw new EvercrewError('FORBIDDEN', `The Host header is not this server's own address. ${advice}`);
  }
  if (
    origin !== undefined &&
    !allowed.includes(origin) &&
    origin.toLowerCase() !== `${scheme}://${host.toLowerCase()}`
  ) {
    throw new EvercrewError('FORBIDDEN', `The Origin header is not this server's own address. ${advice}`);
  }
}

/**
 * A browser sends a user's cookies even with a form that another site posts, and the API reads a body of any type. So
 * without this, any site could act as a signed-in user.
 */
export function assertNotForged({ method, headers }: IncomingMessage, allowed: string[]): void {
  const { origin, host = '', 'sec-fetch-site': site } = headers;
  const isReading = (method === 'GET' || method === 'HEAD') && headers.upgrade === undefined;
  if (isReading || origin === undefined || allowed.includes(origin)) return;
  // Sec-Fetch-Site comes first, since a proxy may have rewritten Host.
  if (site ? site === 'same-origin' : origin.toLowerCase().endsWith(`://${host.toLowerCase()}`)) return;
  throw new EvercrewError(
    'FORBIDDEN',
    'The request comes from a page of another origin. Name it in EVERCREW_CORS_ORIGINS.',
  );
}

/** Lets a page of an allowed origin read the reply. Returns true if the request was its preflight, and is answered. */
export function applyCors({ method, headers }: IncomingMessage, response: ServerResponse, allowed: string[]): boolean {
  if (allowed.length === 0) return false;
  response.appendHeader('vary', 'origin');
  const { origin } = headers;
  if (origin === undefined || !allowed.includes(origin)) return false;
  response.setHeader('access-control-allow-origin', origin);
  response.setHeader('access-control-allow-credentials', 'true');
  response.setHeader('access-control-expose-headers', EXPOSED);
  if (method !== 'OPTIONS' || !headers['access-control-request-method']) return false;
  response.writeHead(204, {
    'access-control-allow-methods': 'GET, POST, PUT, DELETE',
    'access-control-allow-headers': headers['access-control-request-headers'] ?? '',
    'access-control-max-age': String(PREFLIGHT_SECONDS),
  });
  response.end();
  return true;
}
