import { once } from 'node:events';
import { request } from 'node:http';
import { finishes } from 'evercrew/testing';
import OpenAI from 'openai';
import { expect, onTestFinished, test } from 'vitest';
import { until } from '../../support/processes.js';
import { sharedServer } from '../../support/server.js';
import { gate } from '../../support/stage.js';

// Long enough that a busy machine does not make the healthy readers look stalled.
const server = await sharedServer({ env: { EVERCREW_STALLED_READER_MS: '15000' } });
const { stage } = server;

/** More than the kernel buffers for a connection. Its odd period puts surrogate pairs across the ends of pieces. */
const LONG = '😀"\n\0 text '.repeat(3).concat('x').repeat(130_000);

/** A reader that takes nothing until `readRest`, which gives what arrives before the connection breaks. */
async function stall(path, headers = {}, body = undefined) {
  const sent = request(server.url + path, { method: body ? 'POST' : 'GET', headers, agent: false });
  onTestFinished(() => sent.destroy());
  const [response] = await once(sent.end(JSON.stringify(body)), 'response');
  expect(response.statusCode).toBe(200);
  return async function readRest() {
    let text = '';
    const read = async () => {
      for await (const piece of response.setEncoding('utf8')) text += piece;
    };
    await expect(read()).rejects.toMatchObject({ code: 'ECONNRESET' });
    return text;
  };
}

/** A request is counted when its connection closes. */
async function untilClosed(...routes) {
  await until(async () => {
    const metrics = await (await fetch(`${server.url}/metrics`)).text();
    return routes.every((route) => metrics.includes(`route="${route}"`));
  });
}

test('stalled readers of a live reply are dropped, the reply goes on, and each can come back for all of it', async () => {
  const chat = await server.chat();
  const hold = gate();
  onTestFinished(hold.open);
  async function* text() {
    yield* [LONG.slice(0, 1_000_001), LONG.slice(1_000_001)];
    await hold.opened;
    yield 'The end.';
  }
  const body = { model: 'boss', messages: [{ role: 'user', content: stage.play({ text: text() }).text }] };
  const headers = { 'evercrew-chat': chat.id, 'idempotency-key': 'long' };
  const readers = [
    await stall(`${chat.path}/events`),
    await stall(`/v1/feed?chats=${chat.id}`),
    await stall('/v1/chat/completions', headers, { ...body, stream: true }),
  ];
  await untilClosed('/v1/chats/:id/events', '/v1/feed', '/v1/chat/completions');
  const [events] = await Promise.all(readers.map((readRest) => readRest()));

  const [, lastId] = [...events.matchAll(/^id: (\d+)$/gm)].at(-1);
  const resumed = await server.follow(`${chat.path}/events?after=${lastId}`);
  const { turnId, text: soFar } = await resumed.next('reset');
  expect(soFar === LONG).toBe(true);
  hold.open();
  const end = await resumed.next('end');
  expect(resumed.events.map(({ name }) => name)).toEqual(['reset', 'content', 'end']);

  const { completions } = new OpenAI({ baseURL: `${server.url}/v1`, apiKey: 'none' }).chat;
  const again = await completions.stream(body, { headers }).finalContent();
  for (const whole of [resumed.textsAtEnd.get(turnId), end.text, again]) expect(whole === `${LONG}The end.`).toBe(true);
});

test("stalled readers of a job's stored events and of an export are dropped, and others get all of them", async () => {
  const chat = await server.chat();
  const play = stage.play({ text: LONG, ...stage.chore({}).call }, finishes('Done.'));
  const job = await chat.dispatch(play.text);
  await server.job(job.id, 'completed');
  const readers = [await stall(`/v1/jobs/${job.id}/events`), await stall(`${chat.path}/export`)];
  await untilClosed('/v1/jobs/:id/events', '/v1/chats/:id/export');
  await Promise.all(readers.map((readRest) => readRest()));

  const stream = await server.follow(`/v1/jobs/${job.id}/events`);
  const end = await stream.next('end');
  const { jobs } = await server.get(`${chat.path}/export`);
  expect(stream.textsAtEnd.get(end.turnId) === end.text).toBe(true);
  for (const whole of [stream.named('content')[0].text, jobs[0].turns[0].steps[0].text])
    expect(whole === LONG).toBe(true);
});

test('a stalled reader of a long JSON reply is dropped too', async () => {
  const chat = await server.chat();
  await chat.ask(stage.play({ text: LONG }).text);
  const readRest = await stall(`${chat.path}/messages`);
  await until(async () =>
    /method="GET",route="\/v1\/chats\/:id\/messages"/.test(await (await fetch(`${server.url}/metrics`)).text()),
  );
  await readRest();
  expect((await chat.replies())[0] === LONG).toBe(true);
});
