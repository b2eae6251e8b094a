import { breaks, fails } from 'evercrew/testing';
import { expect, test } from 'vitest';
import { sharedServer } from '../../support/server.js';
import { gate } from '../../support/stage.js';

const server = await sharedServer({ env: { EVERCREW_MODEL_ATTEMPTS: '3' } });
const { stage } = server;

test.each([
  [400, {}],
  [401, {}],
  [403, {}],
  [404, {}],
  [429, { code: 'insufficient_quota' }],
])("%i %j fails the turn at once with the server's message, and the chat stays usable", async (status, more) => {
  const chat = await server.chat();
  const play = stage.play(fails(status, 'In my own words.', more));
  expect(await chat.ask(play.text)).toMatchObject({
    status: 'failed',
    text: '',
    error: `The model server answered ${status}: In my own words.`,
  });
  expect(play.requests).toHaveLength(1);
  expect((await chat.ask('Better?')).text).toBe('Echo: Better?');
});

test('a retry waits as long as Retry-After says, and the chat says why', async () => {
  const chat = await server.chat();
  const stream = await chat.follow();
  const times = [];
  const hold = gate();
  const play = stage.play(
    () => times.push(Date.now()) && fails(429, 'Slow down.', { retryAfterSeconds: 2 }),
    () => times.push(Date.now()) && hold.opened.then(() => 'Now.'),
  );
  await chat.send(play.text);
  const { turnId, ...waiting } = await stream.next('waiting');
  expect(waiting).toEqual({
    reason: 'model',
    detail: 'The model server answered 429: Slow down.',
    retryAt: expect.any(Number),
  });
  expect((await server.get(chat.path)).waitingFor).toEqual(waiting);

  hold.open();
  expect(await stream.next('end')).toMatchObject({ turnId, status: 'completed', text: 'Now.' });
  expect(waiting.retryAt).toBeGreaterThanOrEqual(times[0] + 2000);
  // A timer may fire a millisecond early by the wall clock.
  expect(times[1]).toBeGreaterThanOrEqual(waiting.retryAt - 5);
  expect(await server.get(chat.path)).not.toHaveProperty('waitingFor');
});

test('retries are bounded, and the last cause reaches the user', async () => {
  const play = stage.play(fails(408), fails(500), fails(503, 'Overloaded.'));
  const { error } = await (await server.chat()).ask(play.text);
  expect(error).toBe('The model server answered 503: Overloaded. (gave up after 3 attempts, EVERCREW_MODEL_ATTEMPTS)');
});

test('a server that asks for a wait of hours fails the turn now', async () => {
  const play = stage.play(fails(429, 'Daily limit.', { retryAfterSeconds: 7200 }));
  expect((await (await server.chat()).ask(play.text)).error).toMatch(
    /Daily limit\. \(it asks for a wait of 120 minutes\)/,
  );
});

test('a stream that breaks is retried, and its text is taken back but earlier text stands', async () => {
  const chat = await server.chat();
  const stream = await chat.follow();
  async function* doomed() {
    yield 'Doomed words';
    await stream.next('content', ({ text }) => text.includes('Doomed'));
  }
  const play = stage.play({ text: 'First.', ...stage.chore({}).call }, breaks(doomed()), 'Second.');
  const end = await chat.ask(play.text);
  await stream.next('end');

  expect(end.text).toBe('First.\n\nSecond.');
  expect(stream.named('reset')).toEqual([{ turnId: end.turnId, text: 'First.' }]);
  expect(stream.textsAtEnd.get(end.turnId)).toBe(end.text);
  expect(play.requests[2].messages).toEqual(play.requests[1].messages);
});

test('a reply that stops at the output limit says so', async () => {
  const { text } = await (await server.chat()).ask(stage.play({ text: 'And then', ending: 'length' }).text);
  expect(text).toBe("And then\n\n[The reply was cut off at the model's output limit.]");
});

test('reasoning is no part of the reply, and goes back with its message after kill -9', async () => {
  const chat = await server.chat();
  const first = stage.play(
    { thinking: 'Work first.', ...stage.chore({}).call },
    { thinking: 'Now say so.', text: 'Done.' },
  );
  expect((await chat.ask(first.text)).text).toBe('Done.');
  await server.process.kill('SIGKILL');
  await server.start();

  const second = stage.play('Yes.');
  await chat.ask(second.text);
  expect(second.requests[0].messages.filter(({ role }) => role === 'assistant')).toMatchObject([
    { reasoning_content: 'Work first.', content: null },
    { reasoning_content: 'Now say so.', content: 'Done.' },
  ]);
});
