/** How the commands and the swarm's SDK reach a server. */
import type { IncomingMessage } from 'node:http';
import { pipeline } from 'node:stream/promises';
import type { SecureContextOptions } from 'node:tls';

/** The client cannot see whether an upload is still moving, so that limit is kept here. */
const STALLED_UPLOAD_MS = 30_000;

/**
 * As much of `fetch` as the client needs, on `node:http`. Node's own `fetch` and `Response` are slow to load, and cannot
 * be given certificates to trust.
 */
export function leanFetch(ca?: SecureContextOptions['ca']) {
  return async (url: string, { method, headers, body, signal }: RequestInit) => {
    const { request } = await (url.startsWith('https:') ? import('node:https') : import('node:http'));
    const reply = await new Promise<IncomingMessage>((resolve, reject) => {
      const options = { method, headers: headers as Record<string, string>, signal: signal ?? undefined, ca };
      const outgoing = request(url, options, resolve).on('error', reject);
      if (!body || typeof body === 'string') return outgoing.end(body);
      const stalled = new Error(`it sent nothing for ${STALLED_UPLOAD_MS / 1000} s`);
      outgoing.setTimeout(STALLED_UPLOAD_MS, () => outgoing.destroy(stalled));
      return pipeline(body as AsyncIterable<Uint8Array>, outgoing).catch(reject);
    });
    const pieces: AsyncIterator<Uint8Array> = reply[Symbol.asyncIterator]();
    return {
      status: Number(reply.statusCode),
      headers: { get: (name: string) => reply.headers[name]?.toString() ?? null },
      body: { getReader: () => ({ read: () => pieces.next() }) },
    };
  };
}

export function describeUnauthorized(url: string, token: string | undefined): string {
  return `The server at ${url} ${token ? 'refuses the token' : 'needs a token'}. Set EVERCREW_TOKEN to its token.`;
}
