import { createHmac, hkdfSync } from 'node:crypto';
import { once } from 'node:events';
import { onTestFinished } from 'vitest';
import WebSocket from 'ws';
import { until } from './processes.js';

let ids = 0;

/** A connection that speaks the wire protocol by hand, as a program in another language would. */
export async function connect(server, path, { token, ...options } = {}) {
  const headers = { ...(token && { authorization: `Bearer ${token}` }), ...options.headers };
  const socket = new WebSocket(server.url.replace('http', 'ws') + path, { ...options, headers });
  onTestFinished(() => socket.terminate());
  const frames = [];
  socket.on('message', (data) => frames.push(JSON.parse(data)));
  const closed = new Promise((resolve) => socket.on('close', resolve));
  await once(socket, 'open');
  socket.on('error', () => {});

  const raw = {
    socket,
    frames,
    closed,
    /** Returns the frame's id. */
    send(frame) {
      const whole = { id: `id-${++ids}`, ...frame };
      socket.send(raw.wrap(JSON.stringify(whole)));
      return whole.id;
    },
    wrap: (text) => text,
    ofType: (type) => frames.filter((frame) => frame.type === type),
    next: (type, test = () => true) => until(() => raw.ofType(type).find(test)),
    answerTo: (id) => until(() => frames.find(({ requestId }) => requestId === id)),
    call: (frame) => raw.answerTo(raw.send(frame)),
    service: (service, params) => raw.call({ type: 'service.request', content: { service, params } }),
    /** A request whose outcome comes on this connection. */
    ask: (frame, terms = {}, more = {}) =>
      raw.call({ ...frame, $swarm: { key: `key-${++ids}`, request: { timeoutMs: 80_000, ...terms }, ...more } }),
    /** Resolves once the server has stored the frame, with nothing, or has refused it, with the error. */
    async tell(frame, more = {}) {
      const key = `key-${++ids}`;
      raw.send({ ...frame, $swarm: { key, ...more } });
      const isAboutIt = ({ type, content, $swarm }) =>
        type === 'swarm.stored' ? content.keys.includes(key) : $swarm?.key === key;
      const { type, content } = await until(() => frames.find(isAboutIt));
      return type === 'error' ? content : undefined;
    },
    ack: (...mail) => raw.tell({ type: 'swarm.ack', content: { seqs: mail.map(({ $swarm }) => $swarm.seq) } }),
    close() {
      socket.close(1000);
      return closed;
    },
  };
  raw.welcome = (await raw.next('orchestrator.welcome')).content;
  return raw;
}

/** Returns a function that signs one connection's frames, as docs/reference/swarm-protocol.md describes. */
export function signer(token, nonce) {
  const key = Buffer.from(hkdfSync('sha256', token, nonce, 'evercrew swarm signing', 32));
  let count = 0;
  return (frame) => {
    const n = ++count;
    const mac = createHmac('sha256', key).update(`${n}.${frame}`).digest('hex');
    return JSON.stringify({ type: 'swarm.signed', n, frame, mac });
  };
}

/** Connects and registers. */
export async function join(server, name, { token, ...registration } = {}) {
  const raw = await connect(server, '/swarm/agent', { token });
  const { type, content } = await raw.call({ type: 'agent.register', content: { name, ...registration } });
  if (type === 'error') throw new Error(`${content.code}: ${content.error}`);
  return Object.assign(raw, { name });
}

/** Registers and leaves, so that mail for this name is kept. */
export async function joinAndLeave(server, name, options, ...frames) {
  const raw = await join(server, name, options);
  for (const frame of frames) await raw.tell(frame);
  await raw.close();
  await until(async () => (await agentInfo(server, name)).status === 'offline');
}

export async function agentInfo(server, name) {
  return (await server.get('/v1/agents?limit=1000')).agents.find(({ id }) => id === name);
}

/** Waits until all that `from` has sent to these agents so far has reached them. */
export async function flush(from, ...recipients) {
  for (const to of recipients) {
    const content = ++ids;
    await from.tell({ type: 'flush', recipient: to.name, content });
    await to.next('flush', (frame) => frame.content === content);
  }
}
