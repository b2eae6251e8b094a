import { once } from 'node:events';
import { createServer } from 'node:http';
import { onTestFinished } from 'vitest';
import { WebSocketServer } from 'ws';
import { until } from '../../support/processes.js';
import { join } from './helpers.js';

/** A server that only welcomes and registers. The test says the rest, so it can be as late or as repetitive as it likes. */
export async function startPuppet({ maxFrameBytes = 1_000_000, maxPayload } = {}) {
  const http = createServer();
  const sockets = new WebSocketServer({ noServer: true, maxPayload });
  let socket;
  const puppet = {
    frames: [],
    upgrades: [],
    registrations: [],
    closeCodes: [],
    /** An HTTP status for upgrades, and the content of an error for registrations. */
    refusal: undefined,
    objection: undefined,
    say: (frame) => socket.send(JSON.stringify(frame)),
    ping: () => once(socket.ping() ?? socket, 'pong'),
    drop: () => socket.terminate(),
    ofType: (type) => puppet.frames.filter((frame) => frame.type === type),
    /** Waits for the nth frame of this type. */
    nth: (type, n = 1) => until(() => puppet.ofType(type)[n - 1]),
    acks: () => puppet.ofType('swarm.ack').flatMap(({ content }) => content.seqs),
    acked: (seq) => until(() => puppet.acks().includes(seq)),
    store: (...frames) => puppet.say({ type: 'swarm.stored', content: { keys: frames.map((f) => f.$swarm.key) } }),
    settle: ({ id, $swarm: { key } }, outcome) =>
      puppet.say({ ...outcome, requestId: id, $swarm: { key, settles: true } }),
    async reconnect(member) {
      const back = new Promise((resolve) => member.once('connected', resolve));
      puppet.drop();
      await back;
    },
  };

  http.on('upgrade', (request, stream, head) => {
    puppet.upgrades.push(request);
    if (puppet.refusal) return stream.end(`HTTP/1.1 ${puppet.refusal} No\r\nContent-Length: 0\r\n\r\n`);
    sockets.handleUpgrade(request, stream, head, (accepted) => {
      socket = accepted;
      socket.on('error', () => {});
      socket.on('close', (code) => puppet.closeCodes.push(code));
      socket.on('message', (data) => {
        const outer = JSON.parse(data);
        const frame = outer.type === 'swarm.signed' ? JSON.parse(outer.frame) : outer;
        if (frame.type !== 'agent.register') return puppet.frames.push(frame);
        puppet.registrations.push(frame.content);
        puppet.say({
          type: puppet.objection ? 'error' : 'agent.registered',
          requestId: frame.id,
          content: puppet.objection,
        });
      });
      puppet.say({ type: 'orchestrator.welcome', content: { nonce: 'n', maxFrameBytes } });
    });
  });
  await once(http.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    for (const client of sockets.clients) client.terminate();
    http.close();
  });
  puppet.url = `http://127.0.0.1:${http.address().port}`;
  return puppet;
}

export const mail = (id, seq, fields = {}) => ({
  id,
  type: 'note',
  sender: 'A',
  $swarm: { seq, chain: ['A'] },
  ...fields,
});
export const request = (id, seq, attempt = 1, fields = {}) =>
  mail(id, seq, { $swarm: { seq, attempt, chain: ['A'] }, ...fields });
export const task = (id, seq, data) => request(id, seq, 1, { type: 'task.execute', content: { taskId: id, data } });

export async function startWithAgent(options) {
  const puppet = await startPuppet();
  return { puppet, agent: await join(puppet.url, options) };
}
