import { asks, finishes } from 'evercrew/testing';
import { expect, test } from 'vitest';
import { until } from '../support/processes.js';
import { sharedServer } from '../support/server.js';
import { gate } from '../support/stage.js';

const server = await sharedServer({ env: { EVERCREW_MAX_HISTORY_EVENTS: '100', EVERCREW_CHAT_IDLE_MS: '300' } });
const { stage } = server;
const { workflow } = await server.temporal();

const describe = ({ workflowId }) => workflow.getHandle(workflowId).describe();
const continuations = async ({ workflowId }) =>
  (await workflow.count(`WorkflowId = '${workflowId}' AND ExecutionStatus = 'ContinuedAsNew'`)).count;

test.each(['chat', 'job'])('a %s continues as new in the middle of a turn, and redoes nothing', async (kind) => {
  const chores = Array.from({ length: 20 }, (_, index) => stage.chore({ result: index }));
  const play = stage.play(...chores.map(({ call }) => call), 'All done.');
  const thread =
    kind === 'chat' ? await server.chat() : await server.post('/v1/jobs?wait=true', { agent: 'boss', task: play.text });
  expect(thread.result ?? (await thread.ask(play.text)).text).toBe('All done.');

  expect(play.requests.at(-1).results).toEqual(chores.map((_, index) => index));
  expect(chores.map(({ runs }) => runs.length)).toEqual(Array(20).fill(1));
  await expect.poll(() => continuations(thread)).toBeGreaterThan(1);
});

test('across continue-as-new, racing messages are each answered once and in order, and old jobs still report', async () => {
  const chat = await server.chat();
  const hold = gate();
  await chat.dispatch(stage.play(() => hold.opened.then(() => finishes('From the first run.'))).text);
  const asking = await server.post('/v1/jobs?wait=true', { chat: chat.id, task: stage.play(asks('Still?')).text });
  await Promise.all(
    ['a', 'b', 'c', 'd'].map(async (client) => {
      for (let n = 0; n < 50; n++)
        await Promise.all([chat.send(client + n, client + n), chat.send(client + n, client + n)]);
    }),
  );
  await chat.idle();
  await expect.poll(() => continuations(chat)).toBeGreaterThan(2);
  await workflow.getHandle(chat.workflowId).signal('message', { text: 'a0', id: 'a0' });
  hold.open();
  await until(async () => (await chat.replies()).length === 202);
  await server.post(`/v1/jobs/${asking.id}/answer`, { answer: 'Yes' });
  await until(async () => (await chat.replies()).length === 203);

  const sent = (await chat.messages()).filter(({ role }) => role === 'user').map(({ text }) => text);
  expect(new Set(sent).size).toBe(200);
  expect(sent.filter((text) => text.startsWith('d'))).toEqual(Array.from({ length: 50 }, (_, n) => `d${n}`));
  expect(await chat.replies()).toEqual([
    'News: Still?',
    ...sent.map((text) => `Echo: ${text}`),
    'News: From the first run.',
    'News: Echo: Yes',
  ]);
});

test("an idle chat's workflow completes, but not while a job is unfinished, and the next message starts it again", async () => {
  const [idle, waiting] = [await server.chat(), await server.chat()];
  await server.post('/v1/jobs?wait=true', { chat: waiting.id, task: stage.play(asks('Anyone?')).text });
  await waiting.idle();
  for (const text of ['One', 'Two']) {
    await idle.ask(text);
    await expect.poll(async () => (await describe(idle)).status.name).toBe('COMPLETED');
  }
  expect((await describe(waiting)).status.name).toMatch(/RUNNING|CONTINUED_AS_NEW/);

  const third = stage.play('Three.');
  await idle.ask(third.text);
  expect(third.requests[0].messages.slice(1).map(({ content }) => content)).toEqual([
    'One',
    'Echo: One',
    'Two',
    'Echo: Two',
    third.text,
  ]);
});
