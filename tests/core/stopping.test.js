import { fails, finishes, stalls } from 'evercrew/testing';
import { expect, test } from 'vitest';
import { until } from '../support/processes.js';
import { sharedServer } from '../support/server.js';
import { gate, hangs } from '../support/stage.js';

const server = await sharedServer();
const { stage } = server;

test('stop closes a silent model connection and keeps what was streamed; jobs and waiting messages go on', async () => {
  const chat = await server.chat();
  const stream = await chat.follow();
  const hold = gate();
  const job = await chat.dispatch(stage.play(() => hold.opened.then(() => finishes('Unharmed.'))).text);
  const [silent, next] = [stage.play(stalls('So far')), stage.play('Next.')];
  const { turnId } = await chat.send(silent.text);
  await chat.send(next.text);
  await until(() => stream.texts.get(turnId) === 'So far');

  expect(await server.post(`${chat.path}/stop`, { turnId: 'turn-0' })).toEqual({});
  expect(await server.request('POST', `${chat.path}/stop`, { turnId })).toMatchObject({
    status: 202,
    body: { turnId },
  });
  await until(() => silent.requests[0].isClosed);
  expect(await stream.next('end')).toMatchObject({ turnId, status: 'stopped', text: 'So far' });
  await stream.next('end', ({ text }) => text === 'Next.');
  expect(next.requests[0].messages.at(-2)).toEqual({ role: 'assistant', content: 'So far' });
  hold.open();
  expect((await server.job(job.id, 'completed')).result).toBe('Unharmed.');
});

test('stop closes a connection on which the model has not even sent headers', async () => {
  const chat = await server.chat();
  const mute = stage.play(hangs);
  await chat.send(mute.text);
  await until(() => mute.requests.length);
  await server.post(`${chat.path}/stop`);
  await until(() => mute.requests[0].isClosed);
  expect((await chat.ask('Hello?')).text).toBe('Echo: Hello?');
});

test('stop aborts a skill, one that ignores its signal holds nothing up, and no call is left open', async () => {
  const chat = await server.chat();
  const stream = await chat.follow();
  const late = gate();
  const [polite, stubborn, quick] = [
    stage.chore(hangs),
    stage.chore(() => late.opened),
    stage.chore({ result: 'Kept.' }),
  ];
  await chat.send(
    stage.play({ calls: [polite.call, stubborn.callAs('stubborn'), quick.call].flatMap(({ calls }) => calls) }).text,
  );
  await until(() => polite.runs.length && stubborn.runs.length && stream.named('toolResult').length);

  await server.post(`${chat.path}/stop`);
  await until(() => polite.runs[0].isAborted);
  const [next, last] = [stage.play('Next.'), stage.play('Last.')];
  expect((await chat.ask(next.text)).text).toBe('Next.');
  expect(stubborn.runs[0].isAborted).toBe(false);
  late.open({ result: 'Too late.' });
  await chat.ask(last.text);

  const stopped = JSON.stringify({
    error: 'The user stopped this call while it was running, so its outcome is unknown.',
  });
  const results = last.requests[0].messages.filter(({ role }) => role === 'tool').map(({ content }) => content);
  expect(results).toEqual([stopped, stopped, 'Kept.']);
  await stream.next('end', ({ text }) => text === 'Last.');
  expect(stream.named('toolResult')).toHaveLength(3);
});

test('a stop right after a message never misses it, and one with no turn does nothing', async () => {
  const chat = await server.chat();
  expect(await server.post(`${chat.path}/stop`)).toEqual({});
  for (let round = 0; round < 5; round++) {
    const { turnId } = await chat.send(stage.play(stalls()).text);
    expect(await server.post(`${chat.path}/stop`)).toEqual({ turnId });
  }
  expect((await chat.ask('Still there?')).text).toBe('Echo: Still there?');
});

test('stop ends the wait for a retry', async () => {
  const chat = await server.chat();
  const stream = await chat.follow();
  await chat.send(stage.play(fails(503, 'Later.', { retryAfterSeconds: 500 })).text);
  await stream.next('waiting');
  await server.post(`${chat.path}/stop`);
  expect((await chat.ask('Now?')).text).toBe('Echo: Now?');
});

test('cancel closes the model connection or aborts the skill, and is the one final event', async () => {
  const chat = await server.chat();
  const stream = await chat.follow();
  const late = gate();
  const [silent, polite, stubborn] = [
    stage.play(stalls('Half <worker_res')),
    stage.chore(hangs),
    stage.chore(() => late.opened),
  ];
  const jobs = [];
  for (const task of [silent, stage.play(polite.call), stage.play(stubborn.callAs('stubborn'))])
    jobs.push(await chat.dispatch(task.text));
  await until(() => polite.runs.length && stubborn.runs.length);
  await expect.poll(async () => (await server.get(`/v1/jobs/${jobs[0].id}`)).partialResult).toBe('Half ');

  for (const { id } of [...jobs, ...jobs]) {
    expect(await server.request('POST', `/v1/jobs/${id}/cancel`)).toMatchObject({
      status: 202,
      body: { status: 'cancelled' },
    });
  }
  await until(() => silent.requests[0].isClosed && polite.runs[0].isAborted);
  const { workflow } = await server.temporal();
  for (const { workflowId } of jobs)
    expect(await workflow.getHandle(workflowId).result()).toMatchObject({ status: 'cancelled' });
  late.open({ result: 'Too late.' });
  await chat.ask('Anything?');
  await stream.next('end');

  const finals = stream.events.filter(({ name }) => /^Worker(Completed|Failed|Cancelled)/.test(name));
  expect(finals.map(({ name, data }) => [name, data.jobId])).toEqual(jobs.map(({ id }) => ['WorkerCancelled', id]));
  expect(await chat.replies()).toEqual(['Echo: Anything?']);
});
