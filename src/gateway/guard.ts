import { createHash, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { isIPv4 } from 'node:net';
import { EvercrewError } from '../protocol/errors.ts';

/** Who may call: the holder of a token, this machine's own programs, or whoever the application lets through. */
export type Access = { token: string } | 'local' | 'open';

export function isLoopback(host: string): boolean {
  return ['localhost', '::1', '[::1]'].includes(host.toLowerCase()) || (isIPv4(host) && host.startsWith('127.'));
}

export function guard({ headers }: IncomingMessage, access: Access, isPublic: boolean): void {
  if (access === 'open') return;
  if (access !== 'local') {
    const given = /^Bearer +(\S+)$/i.exec(headers.authorization ?? '')?.[1];
    if (isPublic || (given && timingSafeEqual(digest(given), digest(access.token)))) return;
    throw new EvercrewError(
      'UNAUTHORIZED',
      given ? 'The token is wrong.' : 'Send the token as "Authorization: Bearer TOKEN".',
    );
  }

  // Any web page can make a browser call loopback, by its own domain name if need be. These two headers give it away.
  const { host = '', origin } = headers;
  const advice = 'Set EVERCREW_TOKEN to allow other callers.';
  if (!isLoopback(host.replace(/:\d+$/, ''))) {
    throw new EvercrewError('FORBIDDEN', `The Host header is not this server's own address. ${advice}`);
  }
  if (origin !== undefined && origin.toLowerCase() !== `http://${host.toLowerCase()}`) {
    throw new EvercrewError('FORBIDDEN', `The Origin header is not this server's own address. ${advice}`);
  }
}

function digest(text: string): Buffer {
  return createHash('sha256').update(text).digest();
}
