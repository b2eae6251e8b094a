/** Connections without a socket, to a server in this process. */
import { randomUUID } from 'node:crypto';
import { setImmediate } from 'node:timers';
import { SwarmError } from './errors.ts';
import type { Transport, TransportListener } from './transport.ts';

export const IN_PROCESS = 'mock:';

type Accept = (path: string, transport: Transport) => TransportListener;

// A test runner or a TypeScript loader may load this module twice, once for the agent and once for the mock.
const REGISTRY = Symbol.for('evercrew.swarm.in-process');
const shared: typeof globalThis & { [REGISTRY]?: Map<string, Accept> } = globalThis;
shared[REGISTRY] ??= new Map();
const servers = shared[REGISTRY];

export function listenInProcess(accept: Accept): { url: string; close(): void } {
  const host = randomUUID();
  servers.set(host, accept);
  return { url: `${IN_PROCESS}//${host}`, close: () => servers.delete(host) };
}

export function dialInProcess(url: URL, caller: TransportListener): Transport {
  const accept = servers.get(url.host);
  if (!accept) {
    const error = new SwarmError('NOT_FOUND', 'That MockOrchestrator is closed, or belongs to another process.');
    setImmediate(() => caller.onEnd({ error }));
    return { send() {}, close() {} };
  }

  let isOpen = true;
  const close = () => {
    if (isOpen) for (const side of [server, caller]) setImmediate(() => side.onEnd({ code: 1000 }));
    isOpen = false;
  };
  const transportTo = (side: () => TransportListener): Transport => ({
    send: (text) => void (isOpen && setImmediate(() => side().onText(text))),
    close,
  });
  const server: TransportListener = accept(
    url.pathname,
    transportTo(() => caller),
  );
  return transportTo(() => server);
}
