import { setTimeout as sleep } from 'node:timers/promises';
import { asks, breaks, finishes, stalls } from 'evercrew/testing';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { until } from '../../support/processes.js';
import { sharedServer, startServer } from '../../support/server.js';
import { gate } from '../../support/stage.js';

const server = await sharedServer();
const { stage } = server;
const stored = (stream) => stream.events.filter(({ id }) => id !== undefined);

test('a turn streams as start, text, calls, results and end, and only text has no id', async () => {
  const chat = await server.chat();
  const stream = await chat.follow();
  const chore = stage.chore({ result: { rows: 2 } });
  const [call] = chore.call.calls;
  const end = await chat.ask(stage.play({ text: 'Checking.', calls: [{ ...call, id: 'c1' }] }, 'Two.').text, 'm1');
  await stream.next('end');

  const { turnId } = end;
  expect(stream.events).toEqual([
    { id: expect.any(Number), name: 'start', data: { turnId, cause: 'message', messageId: 'm1' } },
    { name: 'content', data: { turnId, text: 'Checking.' } },
    { id: expect.any(Number), name: 'toolCall', data: { turnId, callId: 'c1', ...call, textLength: 9 } },
    {
      id: expect.any(Number),
      name: 'toolResult',
      data: { turnId, callId: 'c1', name: 'work', ok: true, result: { rows: 2 } },
    },
    { name: 'content', data: { turnId, text: '\n\nTwo.' } },
    { id: expect.any(Number), name: 'end', data: end },
  ]);
  const replay = await server.follow(`${chat.path}/events?after=${stream.events[2].id}`);
  await replay.next('end');
  expect(stored(replay)).toEqual(stored(stream).slice(2));
});

test('a reader that joins mid-turn gets a reset, and leaving cancels nothing', async () => {
  const chat = await server.chat();
  const hold = gate();
  async function* text() {
    yield 'One two';
    await hold.opened;
    yield ' three';
  }
  const first = await chat.follow();
  const { turnId } = await chat.send(stage.play({ text: text() }).text);
  await first.next('content');
  first.close();

  const late = await chat.follow();
  expect(await late.next('reset')).toEqual({ turnId, text: 'One two' });
  hold.open();
  expect(await late.next('end')).toMatchObject({ status: 'completed', text: 'One two three' });
  expect(late.textsAtEnd.get(turnId)).toBe('One two three');
});

test('readers that reconnect at any moment have every event once, and the whole text at each end', async () => {
  const chat = await server.chat();
  const steady = await chat.follow();
  async function* slowly(word) {
    for (let piece = 0; piece < 8; piece++) yield await sleep(3, `${word}${piece} `);
  }
  for (let turn = 0; turn < 6; turn++) {
    const steps = [{ text: slowly('a'), ...stage.chore({}).call }, { text: slowly('b') }];
    if (turn % 3 === 0) steps.splice(1, 0, breaks(slowly('lost')));
    await chat.send(stage.play(...steps).text);
    await chat.dispatch(stage.play(finishes('Done.')).text);
  }
  const last = await chat.send('The last.');
  const isOver = (stream) => stream.named('WorkerCompleted').length === 6 && stream.textsAtEnd.has(last.turnId);

  const readers = await Promise.all(
    [1, 2, 3].map(async (seed) => {
      const reader = await chat.follow();
      const pauses = fc.sample(fc.integer({ min: 0, max: 60 }), { seed, numRuns: 50 });
      for (let round = 0; !isOver(reader); round++) {
        await sleep(pauses[round % pauses.length]);
        await reader.connect();
      }
      return reader;
    }),
  );
  await chat.idle();
  const final = await chat.ask('Really the last.');
  for (const reader of [steady, ...readers]) await until(() => reader.textsAtEnd.has(final.turnId));

  const ids = stored(steady).map(({ id }) => id);
  expect(ids).toEqual([...new Set(ids)].sort((a, b) => a - b));
  for (const reader of [steady, ...readers]) {
    expect(stored(reader)).toEqual(stored(steady));
    expect([...reader.textsAtEnd]).toEqual(steady.named('end').map(({ turnId, text }) => [turnId, text]));
  }
});

test("a job's turns are in its own stream alone, and its Worker events also in its chat's and the server's", async () => {
  const chat = await server.chat();
  const job = await chat.dispatch(stage.play(asks('Ready?')).text);
  const streams = await Promise.all(
    [`/v1/jobs/${job.id}`, chat.path, '/v1'].map((path) => server.follow(`${path}/events`)),
  );
  const [ofJob, ofChat, ofAll] = streams;
  const aboutJob = (stream) => stream.events.filter(({ data }) => data.jobId === job.id);
  await until(() => streams.every((stream) => aboutJob(stream).length === 4) && ofChat.named('end').length);

  expect(aboutJob(ofChat)).toEqual(aboutJob(ofJob));
  expect(aboutJob(ofAll)).toEqual(aboutJob(ofJob));
  expect(aboutJob(ofAll).map(({ data }) => data.chatId)).toEqual(Array(4).fill(chat.id));
  expect(ofJob.named('end').map(({ text }) => text)).toEqual([asks('Ready?').text]);
  expect(ofChat.named('end').map(({ text }) => text)).toEqual(['News: Ready?']);
  expect(ofChat.named('start')).toEqual([{ turnId: expect.any(String), cause: 'job' }]);
  expect(ofAll.events.every(({ name }) => name.startsWith('Worker'))).toBe(true);
});

test('text and stop cross to another process on the same data folder', async () => {
  const first = await startServer();
  first.folder.write(
    'other.mjs',
    "import { Agent } from 'evercrew'; export default new Agent({ name: 'Other', model: 'm' });",
  );
  const second = await startServer({ stage: first.stage, folder: first.folder, module: 'other.mjs' });
  const chat = await second.chat();
  const stream = await chat.follow();
  const silent = first.stage.play(stalls('From afar'));
  const { turnId } = await chat.send(silent.text);
  await until(() => stream.texts.get(turnId) === 'From afar');

  await second.post(`${chat.path}/stop`);
  await until(() => silent.requests[0].isClosed);
  expect(await stream.next('end')).toMatchObject({ status: 'stopped', text: 'From afar' });

  await first.process.kill('SIGTERM');
  await chat.send('Anyone?');
  expect((await second.get(chat.path)).waitingFor).toMatchObject({
    reason: 'agent',
    detail: expect.stringContaining('"boss"'),
  });
  expect((await second.get('/v1/agents')).agents[0]).toMatchObject({ id: 'boss', status: 'offline' });
  await first.start();
  await stream.next('end', ({ text }) => text === 'Echo: Anyone?');
});
