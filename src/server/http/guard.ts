import { createHash, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { isIPv4 } from 'node:net';
import { EvercrewError } from '../../protocol/errors.ts';

/** Who may call: the holder of a token, this machine's own programs, or whoever the application lets through. */
export type Access = { token: string } | 'local' | 'open';

export function isLoopback(host: string): boolean {
  return ['localhost', '::1', '[::1]'].includes(host.toLowerCase()) || (isIPv4(host) && host.startsWith('127.'));
}

export function guard(request: IncomingMessage, access: Access, isPublic: boolean): void {
  if (access === 'open') return;
  if (access !== 'local') {
    const given = bearerOf(request);
    if (isPublic || (given && isSameToken(given, access.token))) return;
    throw new EvercrewError(
      'UNAUTHORIZED',
      given ? 'The token is wrong.' : 'Send the token as "Authorization: Bearer TOKEN".',
    );
  }

  // Any web page can make a browser call loopback, by its own domain name if need be. The Host and Origin headers
  // reveal such a request.
  const { host = '', origin } = request.headers;
  const scheme = 'encrypted' in request.socket ? 'https' : 'http';
  const advice = 'Set EVERCREW_TOKEN to allow other callers.';
  if (!isLoopback(host.replace(/:\d+$/, ''))) {
    throw new EvercrewError('FORBIDDEN', `The Host header is not this server's own address. ${advice}`);
  }
  if (origin !== undefined && origin.toLowerCase() !== `${scheme}://${host.toLowerCase()}`) {
    throw new EvercrewError('FORBIDDEN', `The Origin header is not this server's own address. ${advice}`);
  }
}

export function bearerOf({ headers }: IncomingMessage): string | undefined {
  return /^Bearer +(\S+)$/i.exec(headers.authorization ?? '')?.[1];
}

export function isSameToken(a: string, b: string): boolean {
  return timingSafeEqual(digest(a), digest(b));
}

function digest(text: string): Buffer {
  return createHash('sha256').update(text).digest();
}
