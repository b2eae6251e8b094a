import { Agent, request as httpRequest } from 'node:http';
import { globalAgent, Agent as HttpsAgent, request as httpsRequest } from 'node:https';
import type { Readable } from 'node:stream';
import { chooseProxy, proxyAgentFor } from './proxy.ts';

const MAX_REDIRECTS = 10;

/** A request with `agents` shares sockets only with those that have the same map. Its owner destroys what is put in it. */
type Init = RequestInit & { agents?: Map<string, Agent> };

/** `fetch`, but through the proxy that the environment names for the URL. `direct` makes the request if there is none. */
export async function fetchWithProxy(url: string | URL, init: RequestInit = {}, direct = fetch): Promise<Response> {
  let target = new URL(url);
  if (!chooseProxy(target).proxy) return direct(url, init);
  if (init.redirect === 'manual') return nodeFetch(target, init);
  for (let hops = 0; ; hops++) {
    const response = await nodeFetch(target, init);
    const location = response.status >= 300 && response.status < 400 && response.headers.get('location');
    const next = location && new URL(location, target);
    // Headers may hold a key, which must not follow a redirect to another server.
    if (!next || hops === MAX_REDIRECTS || (init.headers && next.origin !== target.origin)) return response;
    await response.body?.cancel();
    target = next;
  }
}

/**
 * The core of `fetch`, on `node:http`. Unlike Node's own, it uses the environment's proxy, does not hold a script open,
 * and waits for longer than five minutes. `onEnd` is called when the reply is over, whole or not.
 */
export async function nodeFetch(url: string | URL, init: Init, onEnd?: () => void): Promise<Response> {
  const agent = (await proxyAgentFor(new URL(url), init.agents)) ?? directAgentFor(new URL(url), init.agents);
  const send = new URL(url).protocol === 'https:' ? httpsRequest : httpRequest;
  const headers = { 'user-agent': 'evercrew', ...Object.fromEntries(new Headers(init.headers)) };
  return new Promise((resolve, reject) => {
    const request = send(url, { method: init.method, headers, agent }, (reply) => {
      try {
        const status = reply.statusCode ?? 500;
        const fields = Object.entries(reply.headers).map(([name, value]): [string, string] => [name, String(value)]);
        const isEmpty = [204, 205, 304].includes(status);
        if (isEmpty) reply.resume();
        else if (onEnd) reply.once('close', onEnd);
        resolve(new Response(isEmpty ? null : bodyOf(reply), { status, headers: fields }));
      } catch (error) {
        reject(error);
        request.destroy();
      }
    });
    const abort = () => {
      // While a proxy has yet to open the tunnel, destroying the request reports nothing.
      reject(init.signal?.reason);
      // With an error, a socket whose reply has just come in would emit it with no listener, and end the process.
      request.destroy();
    };
    if (init.signal?.aborted) abort();
    init.signal?.addEventListener('abort', abort);
    request.once('close', () => init.signal?.removeEventListener('abort', abort));
    request.on('socket', (socket) => socket.setKeepAlive(true, 30_000).unref());
    request.on('error', reject);
    request.end(init.body ?? undefined);
  });
}

function directAgentFor({ protocol }: URL, agents: Init['agents']): Agent | undefined {
  if (agents && !agents.has(protocol))
    agents.set(protocol, new (protocol === 'https:' ? HttpsAgent : Agent)(globalAgent.options));
  return agents?.get(protocol);
}

function bodyOf(reply: Readable): ReadableStream<Uint8Array> {
  const chunks = reply[Symbol.asyncIterator]();
  return new ReadableStream({
    async pull(controller) {
      const { done, value } = await chunks.next();
      if (done) controller.close();
      else controller.enqueue(value);
    },
    cancel: () => void reply.destroy(),
  });
}
