import { once } from 'node:events';
import { connect as connectSocket, createServer } from 'node:net';
import { createClient } from 'evercrew/client';
import { fails, says, stalls } from 'evercrew/testing';
import { expect, onTestFinished, test } from 'vitest';
import { until } from '../../support/processes.js';
import { sharedServer } from '../../support/server.js';
import { gate } from '../../support/stage.js';
import { credentialOf, OPERATOR_TOKEN, USER_CREW } from '../../support/users.js';

const server = await sharedServer(USER_CREW);
const { stage } = server;
const connect = (options) => createClient({ url: () => server.url, token: OPERATOR_TOKEN, ...options });
const operator = connect();
const newChat = async (user) => (await operator.createChat({ agent: 'clerk', user })).id;

/** Reads in the background. `done` resolves to all the items. */
function collect(iterable) {
  const items = [];
  const done = (async () => {
    for await (const item of iterable) items.push(item);
    return items;
  })();
  return { items, done };
}

async function follow(client, chat, options) {
  const stop = new AbortController();
  onTestFinished(() => stop.abort());
  return collect(await client.followChat(chat, { signal: stop.signal, ...options }));
}

const storedNames = (events) => events.filter(({ id }) => id).map(({ name }) => name);

/** A reply that stops halfway until it is let go. */
function halting() {
  const hold = gate();
  async function* pieces() {
    yield 'One, ';
    await hold.opened;
    yield 'two.';
  }
  return { text: stage.play(says(pieces())).text, finish: hold.open };
}

/** A relay to the server, whose present connections can be cut or made to go silent. */
async function startRelay() {
  const pairs = [];
  const relay = createServer((near) => {
    const far = connectSocket(new URL(server.url).port, '127.0.0.1');
    for (const socket of [near, far]) socket.on('error', () => {});
    near.pipe(far).pipe(near);
    pairs.push([near, far]);
  });
  await once(relay.listen(0, '127.0.0.1'), 'listening');
  const drop = () => pairs.flat().map((socket) => socket.destroy());
  onTestFinished(() => drop() && relay.close());
  const stall = () => pairs.map(([near, far]) => far.unpipe(near));
  return { url: `http://127.0.0.1:${relay.address().port}`, drop, stall };
}

test.each(['drop', 'stall'])('after a %s of the connection, no event and no text comes twice', async (fault) => {
  const relay = await startRelay();
  const client = connect({ url: relay.url, timeoutMs: 3000 });
  const chat = await newChat();
  const { text, finish } = halting();
  const events = await follow(client, chat);
  const reply = collect(client.streamReply(chat, text));
  const texts = () => events.items.filter(({ id }) => !id);
  await until(() => reply.items.length > 0 && texts().length > 0);

  relay[fault]();
  await until(() => texts().length > 1);
  expect(texts()[1]).toMatchObject({ name: 'reset', data: { text: 'One, ' } });
  finish();

  const updates = await reply.done;
  expect(updates.map(({ delta }) => delta).join('')).toBe('One, two.');
  expect(updates.at(-1)).toMatchObject({ text: 'One, two.', end: { status: 'completed' } });
  await until(() => events.items.at(-1).name === 'end');
  expect(storedNames(events.items)).toEqual(['start', 'end']);
});

test('a stream outlives its token if a function gives another, and throws if not', async () => {
  const chat = await newChat('ann');
  const brief = credentialOf({ user: 'ann', expiresAt: Date.now() + 4000 });
  let current = brief;
  function token({ isRefused }) {
    if (isRefused) current = credentialOf({ user: 'ann' });
    return current;
  }
  const [renewed, fixed] = await Promise.all([
    follow(connect({ token }), chat),
    follow(connect({ token: brief }), chat),
  ]);
  const refusal = fixed.done.catch((error) => error);
  await operator.sendMessage(chat, { text: 'Before' }, { wait: true });
  expect(await refusal).toMatchObject({ code: 'UNAUTHORIZED', status: 401 });

  await operator.sendMessage(chat, { text: 'After' });
  await until(() => current !== brief && renewed.items.at(-1)?.data.status && storedNames(renewed.items).length > 2);
  expect(storedNames(renewed.items)).toEqual(['start', 'end', 'start', 'end']);
});

test('a stream ends when its signal aborts, and when its chat is deleted', async () => {
  const chat = await newChat();
  const stop = new AbortController();
  const [aborted, orphaned] = [await follow(operator, chat, { signal: stop.signal }), await follow(operator, chat)];
  stop.abort();
  expect(await aborted.done).toEqual([]);
  await operator.deleteChat(chat);
  expect(await orphaned.done).toEqual([]);
});

test('streamReply gives only its own turn, also for a repeated message and for a failure', async () => {
  const chat = await newChat();
  const earlier = halting();
  await operator.sendMessage(chat, { text: earlier.text });
  const message = { text: 'Mine', id: 'mine' };
  const reply = collect(operator.streamReply(chat, message));
  await until(async () => (await operator.listMessages(chat)).items.some(({ id }) => id === 'mine'));
  earlier.finish();
  expect((await reply.done).map(({ delta }) => delta).join('')).toBe('Echo: Mine');

  expect(await collect(operator.streamReply(chat, message)).done).toMatchObject([
    { text: 'Echo: Mine', delta: 'Echo: Mine', end: { messageId: 'mine' } },
  ]);
  const failed = await collect(operator.streamReply(chat, stage.play(fails(400)).text)).done;
  expect(failed).toMatchObject([{ text: '', end: { status: 'failed' } }]);
});

test('after kill -9 in mid-stream, the whole reply comes exactly once', async () => {
  const chat = await newChat();
  const message = { text: stage.play(stalls('In the beginning'), 'Once upon a time.').text };
  const changes = [];
  const events = await follow(operator, chat, { onConnectionChange: (isUp) => changes.push(isUp) });
  const impatient = (await follow(operator, chat, { patienceMs: 0 })).done.catch((error) => error);
  const reply = collect(operator.streamReply(chat, message));
  await until(() => reply.items.at(-1)?.text === 'In the beginning');

  await server.process.kill('SIGKILL');
  expect(await impatient).toMatchObject({ code: 'UNAVAILABLE' });
  await server.start();

  const updates = await reply.done;
  const shown = updates.reduce((text, { delta, isReset }) => (isReset ? delta : text + delta), '');
  expect([shown, updates.at(-1).text]).toEqual(['Once upon a time.', 'Once upon a time.']);
  await until(() => events.items.at(-1).name === 'end');
  expect(storedNames(events.items).filter((name) => name !== 'waiting')).toEqual(['start', 'end']);
  expect(changes).toEqual([false, true]);
});
