import { expect, test } from 'vitest';
import { until } from '../../support/processes.js';
import { agentInfo, flush, join, joinAndLeave } from '../../support/raw-socket.js';
import { sharedServer, startServer } from '../../support/server.js';

const server = await sharedServer({ module: false });
const contents = (raw, type) => raw.ofType(type).map(({ content }) => content);
const subscribe = (...topics) => ({ type: 'subscribe', content: { topics } });
const range = (length) => Array.from({ length }, (_, index) => index);

test('topics reach subscribers; a bare type reaches those of its prefixes, or else one agent that has it as a capability', async () => {
  const [sender, fan, able] = [
    await join(server, 'publisher'),
    await join(server, 'fan'),
    await join(server, 'able', { capabilities: ['news.sport', 'odd.job'] }),
  ];
  await fan.tell(subscribe('news', 'news.sport', 'weather'));
  await fan.tell({ type: 'unsubscribe', content: { topic: 'weather' } });
  for (const frame of [
    { type: 'item', metadata: { topic: 'news' }, content: 'by topic' },
    { type: 'item', metadata: { topic: 'news.local' }, content: 'topics have no prefixes' },
    { type: 'item', metadata: { topic: 'weather' }, content: 'unsubscribed' },
    { type: 'news.sport', content: 'by type, once' },
    { type: 'newsletter', content: 'no dotted prefix' },
    { type: 'odd.job', content: 'by capability' },
    { type: 'item', recipient: 'able', metadata: { topic: 'news' }, content: 'the recipient wins' },
  ]) {
    expect(await sender.tell(frame)).toBeUndefined();
  }
  await flush(sender, fan, able);
  const heard = ({ frames }) =>
    frames.filter((frame) => frame.sender && frame.type !== 'flush').map(({ content }) => content);
  expect([heard(fan), heard(able)]).toEqual([
    ['by topic', 'by type, once'],
    ['by capability', 'the recipient wins'],
  ]);
  expect((await sender.ask({ type: 'newsletter' })).content.code).toBe('AGENT_NOT_FOUND');
});

test('a capability goes to online agents first: in turn, to the first, or to the least busy', async () => {
  const capabilities = ['dig'];
  await joinAndLeave(server, 'asleep', { capabilities });
  const sender = await join(server, 'foreman', { capabilities });
  const diggers = [await join(server, 'digger-1', { capabilities }), await join(server, 'digger-2', { capabilities })];
  async function spread(type, strategy) {
    for (const content of range(4))
      await sender.tell({ type, content, metadata: { routing: { capability: 'dig', strategy } } });
    await flush(sender, ...diggers);
    return diggers.map((digger) => contents(digger, type));
  }

  expect(await spread('rota')).toEqual([
    [0, 2],
    [1, 3],
  ]);
  expect(await spread('first', 'first-available')).toEqual([[0, 1, 2, 3], []]);
  await server.post('/v1/agents/digger-1/tasks', { taskData: {} });
  expect(await spread('idle', 'least-busy')).toEqual([[], [0, 1, 2, 3]]);
  expect((await agentInfo(server, 'asleep')).mail.waiting).toBe(0);
  expect(await sender.tell({ type: 'x', metadata: { routing: { capability: 'fly' } } })).toMatchObject({
    code: 'AGENT_NOT_FOUND',
  });
});

test('a broadcast reaches every other agent, also one that is away', async () => {
  await joinAndLeave(server, 'away');
  const [crier, present] = [await join(server, 'crier'), await join(server, 'present')];
  await crier.tell({ type: 'broadcast', content: 'Hear ye' });
  await flush(crier, crier, present);
  expect([contents(crier, 'broadcast'), contents(present, 'broadcast')]).toEqual([[], ['Hear ye']]);
  await (await join(server, 'away')).next('broadcast');
});

test('a stream goes to those who saw it start, and ends with an error if its sender vanishes', async () => {
  const [writer, early] = [await join(server, 'writer'), await join(server, 'early')];
  await writer.tell({ type: 'stream.start', content: { streamId: 'live' } });
  const late = await join(server, 'late');
  await writer.tell({ type: 'stream.start', recipient: 'late', content: { streamId: 'direct' } });
  for (const streamId of ['live', 'direct'])
    await writer.tell({ type: 'stream.data', content: streamId, metadata: { streamId } });
  writer.socket.terminate();

  for (const [reader, streamId] of [
    [early, 'live'],
    [late, 'direct'],
  ]) {
    expect(await reader.next('stream.end')).toMatchObject({
      sender: 'writer',
      metadata: { streamId },
      error: 'The sender went away.',
    });
    expect(contents(reader, 'stream.data')).toEqual([streamId]);
  }
});

test('a reply to a one-way message finds its sender, even if two senders chose the same id', async () => {
  const [a, b, desk] = await Promise.all(['a', 'b', 'desk'].map((name) => join(server, name, { acks: true })));
  for (const sender of [a, b]) await sender.tell({ id: 'same', type: 'question', recipient: 'desk' });
  await until(() => desk.ofType('question').length === 2);
  await desk.ack(...desk.ofType('question'));
  for (const { sender, $swarm } of desk.ofType('question')) {
    await desk.tell({ type: 'answer', requestId: 'same', content: `For ${sender}` }, { cause: $swarm.seq });
  }
  await flush(desk, a, b);
  expect([contents(a, 'answer'), contents(b, 'answer')]).toEqual([['For a'], ['For b']]);
});

test('a resend is stored once, and what a connection did not acknowledge goes to the next, in order', async () => {
  const [sender, first] = [await join(server, 'sender', { acks: true }), await join(server, 'reader', { acks: true })];
  for (const content of [0, 1, 1, 2, 3])
    sender.send({ type: 'item', recipient: 'reader', content, $swarm: { key: `k${content}` } });
  await flush(sender, first);
  expect(contents(first, 'item')).toEqual([0, 1, 2, 3]);
  await first.ack(first.ofType('item')[1]);
  await first.close();

  const second = await join(server, 'reader', { acks: true });
  await second.next('flush');
  expect(second.ofType('item')).toEqual(first.ofType('item').toSpliced(1, 1));
});

test('replicas share the mail, and one takes over what another leaves', async () => {
  const sender = await join(server, 'dealer');
  const replicas = [await join(server, 'player', { acks: true }), await join(server, 'player', { acks: true })];
  // A new replica gets no mail until the older one has shown that it lives.
  for (let sent = 1; contents(replicas[1], 'warm-up').length === 0; sent++) {
    sender.send({ type: 'warm-up', recipient: 'player', content: sent });
    await until(() => replicas.flatMap((replica) => contents(replica, 'warm-up')).length === sent);
  }
  for (const content of range(10)) sender.send({ type: 'card', recipient: 'player', content });
  await until(() => replicas.flatMap((replica) => contents(replica, 'card')).length === 10);
  expect(replicas.map((replica) => contents(replica, 'card').length)).toEqual([5, 5]);
  replicas[0].socket.terminate();
  await expect.poll(() => contents(replicas[1], 'card').toSorted()).toEqual(range(10));
  expect((await agentInfo(server, 'player')).status).toBe('online');
});

test('an agent that acknowledges nothing still gets all its mail, so handlers that wait for later mail cannot deadlock', async () => {
  const [sender, hoarder] = [await join(server, 'flood'), await join(server, 'hoarder', { acks: true })];
  for (const content of range(1100)) sender.send({ type: 'item', recipient: 'hoarder', content });
  await flush(sender, hoarder);
  expect(contents(hoarder, 'item')).toEqual(range(1100));
});

test("a slow reader's mail waits in the store, and holds up nobody else", async () => {
  const [sender, slow, quick] = await Promise.all(['bulk', 'slow', 'quick'].map((name) => join(server, name)));
  slow.socket.pause();
  const pad = 'x'.repeat(1024 * 1024);
  for (const content of range(40)) sender.send({ type: 'item', recipient: 'slow', content, pad });
  await flush(sender, quick);
  expect((await agentInfo(server, 'slow')).mail.waiting).toBeGreaterThan(0);
  slow.socket.resume();
  await flush(sender, slow);
  expect(contents(slow, 'item')).toEqual(range(40));
});

test('limits: a full mailbox, a fast sender, open requests, hops, and age', async () => {
  const env = {
    EVERCREW_MAX_MAIL: '3',
    EVERCREW_MAX_FRAMES_PER_SECOND: '20',
    EVERCREW_MAX_OPEN_REQUESTS: '1',
    EVERCREW_MAX_HOPS: '2',
  };
  const small = await startServer({ module: false, env });
  await joinAndLeave(small, 'full', {}, subscribe('t'));
  const [sender, other, flooder] = await Promise.all(['sender', 'other', 'flooder'].map((name) => join(small, name)));
  for (const _ of range(3)) await sender.tell({ type: 'item', recipient: 'full' });
  expect(await sender.tell({ type: 'item', recipient: 'full' })).toEqual({
    code: 'MAILBOX_FULL',
    error: 'The mailbox of "full" is full: 3 (EVERCREW_MAX_MAIL).',
  });
  expect((await small.request('POST', '/v1/agents/full/tasks', { taskData: 1 })).status).toBe(429);
  expect(await sender.tell({ type: 'item', metadata: { topic: 't' } })).toBeUndefined();
  expect((await agentInfo(small, 'full')).mail).toEqual({ waiting: 3, dropped: 1 });

  // At its rate, this flood would take minutes.
  for (const key of range(5000)) flooder.send({ type: 'noise', $swarm: { key: String(key) } });
  await flush(sender, other);
  expect(flooder.ofType('swarm.stored').flatMap(({ content }) => content.keys).length).toBeLessThan(5000);

  sender.ask({ type: 'first', recipient: 'other' }).catch(() => {});
  expect((await sender.ask({ type: 'second', recipient: 'other' })).content).toMatchObject({ code: 'RATE_LIMITED' });
  expect(await sender.tell({ type: 'broadcast' }, { chain: ['a', 'b'] })).toEqual({
    code: 'LOOP_DETECTED',
    error: 'A chain of messages through "a", "b", "sender" reached its limit of hops: 2 (EVERCREW_MAX_HOPS).',
  });

  await small.process.kill('SIGTERM');
  const later = await startServer({
    module: false,
    stage: small.stage,
    folder: small.folder,
    env: { EVERCREW_MAIL_LIFE_MS: '200' },
  });
  const staying = await join(later, 'staying', { acks: true });
  await staying.tell({ type: 'never acknowledged', recipient: 'staying' });
  await expect
    .poll(async () => (await later.get('/v1/agents')).agents)
    .toMatchObject([{ id: 'staying', mail: { waiting: 0, dropped: 1 } }]);
});
