import type { AgentCard } from '@a2a-js/sdk';
import { type Client, ClientFactory, JsonRpcTransportFactory, RestTransportFactory } from '@a2a-js/sdk/client';
import { fetchWithProxy } from '../../common/http/fetch.ts';
import { EvercrewError, messageOf, rootCause } from '../../protocol/errors.ts';

const REQUEST_MS = 60_000;
const MAX_REPLY_BYTES = 128 * 1024 * 1024;

/** A `fetch` that reads each reply whole. A failure that may pass is `UNAVAILABLE`. */
export function fetchWith(headers: Record<string, string>): typeof fetch {
  return async (url, init = {}) => {
    const signal = AbortSignal.any([AbortSignal.timeout(REQUEST_MS), ...(init.signal ? [init.signal] : [])]);
    const all = { ...Object.fromEntries(new Headers(init.headers)), ...headers };
    const chunks: Uint8Array[] = [];
    let size = 0;
    let response: Response;
    try {
      // A redirect could take the headers to another server.
      response = await fetchWithProxy(String(url), { ...init, headers: all, signal, redirect: 'manual' });
      for await (const chunk of response.body ?? []) {
        size += chunk.length;
        if (size > MAX_REPLY_BYTES) break;
        chunks.push(chunk);
      }
    } catch (error) {
      throw new EvercrewError('UNAVAILABLE', `It cannot be reached: ${messageOf(rootCause(error))}`);
    }
    const { status } = response;
    if (size > MAX_REPLY_BYTES) throw new Error(`Its reply is over ${MAX_REPLY_BYTES} bytes.`);
    if ([429, 502, 503, 504].includes(status)) throw new EvercrewError('UNAVAILABLE', `It answered HTTP ${status}.`);
    if (status >= 300 && status < 400)
      throw new Error(`It answered HTTP ${status}. Give the address that it redirects to.`);
    return new Response(size > 0 ? Buffer.concat(chunks) : null, response);
  };
}

export async function connect(cardUrl: URL, fetchImpl: typeof fetch, signal: AbortSignal): Promise<Client> {
  const response = await fetchImpl(cardUrl, { signal, headers: { 'a2a-version': '1.0' } });
  if (!response.ok) throw new Error(`The address of its card answered HTTP ${response.status}.`);
  const card = (await response.json().catch(() => undefined)) as AgentCard | undefined;
  if (!Array.isArray(card?.supportedInterfaces))
    throw new Error('Its address does not give the card of an A2A 1.0 agent.');
  const transports = [new JsonRpcTransportFactory({ fetchImpl }), new RestTransportFactory({ fetchImpl })];
  return new ClientFactory({ transports }).createFromAgentCard(card);
}
