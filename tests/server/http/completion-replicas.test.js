import { stalls } from 'evercrew/testing';
import OpenAI from 'openai';
import { expect, test } from 'vitest';
import { until } from '../../support/processes.js';
import { sharedServer } from '../../support/server.js';
import { gate, hangs } from '../../support/stage.js';

const first = await sharedServer();
const { stage, folder } = first;
const second = await sharedServer({ stage, folder, module: false, flags: ['--role', 'gateway'] });

const RETRY = { 'X-Stainless-Retry-Count': '1' };

async function ask(server, { text }, headers, signal) {
  const { completions } = new OpenAI({ baseURL: `${server.url}/v1`, apiKey: 'none', maxRetries: 0 }).chat;
  const body = { model: 'boss', messages: [{ role: 'user', content: text }] };
  return (await completions.create(body, { headers, signal })).choices[0].message.content;
}

test('another replica refuses a key while its request runs, and once that has called a skill', async () => {
  const keyed = { 'Idempotency-Key': 'once' };
  const hold = gate();
  const play = stage.play(() => hold.opened.then(() => stage.chore({}).call), 'Done.');
  const reply = ask(first, play, keyed);
  await until(() => play.requests[0]);
  await expect(ask(second, { text: 'Again.' }, keyed)).rejects.toThrow(/409 A request with this Idempotency-Key/);
  hold.open();
  expect(await reply).toBe('Done.');
  await expect(ask(second, { text: 'Again.' }, keyed)).rejects.toThrow(/409 A request with this Idempotency-Key/);
});

test('another replica refuses a retry after a hang-up, but not after a delivered reply', async () => {
  const chore = stage.chore(hangs);
  const play = stage.play(chore.call, 'Run again.');
  const connection = new AbortController();
  const lost = ask(first, play, {}, connection.signal).catch(() => {});
  await until(() => chore.runs[0]);
  connection.abort();
  await lost;
  await until(() => chore.runs[0].isAborted);
  await expect(ask(second, play, RETRY)).rejects.toThrow(/409 An earlier attempt/);

  const delivered = stage.play(stage.chore({}).call, 'Done.', 'Asked anew.');
  expect([await ask(first, delivered), await ask(second, delivered, RETRY)]).toEqual(['Done.', 'Asked anew.']);
});

test('after kill -9, a retry runs again only if no skill was called', async () => {
  const chore = stage.chore(hangs);
  const [acting, thinking] = [stage.play(chore.call, 'Run again.'), stage.play(stalls(), 'Done.')];
  const lost = Promise.allSettled([ask(first, acting), ask(first, thinking)]);
  await until(() => chore.runs[0] && thinking.requests[0]);
  await first.process.kill('SIGKILL');
  await lost;
  await first.start();

  await expect(ask(second, acting, RETRY)).rejects.toThrow(/409 An earlier attempt/);
  expect(await ask(second, thinking, RETRY)).toBe('Done.');
});

test('a key is free again once the turn of a killed gateway has ended with no skill called', async () => {
  const keyed = { 'Idempotency-Key': 'orphaned' };
  const hold = gate();
  const play = stage.play(() => hold.opened.then(() => 'Unheard.'), 'Done.');
  const lost = ask(second, play, keyed).catch(() => {});
  await until(() => play.requests[0]);
  await second.process.kill('SIGKILL');
  await lost;
  hold.open();
  await expect.poll(() => ask(first, play, keyed)).toBe('Done.');
});
