import { dispatches, stalls } from 'evercrew/testing';
import { expect, test } from 'vitest';
import { agentOn, record } from '../../support/library.js';
import { until } from '../../support/processes.js';
import { gate } from '../../support/stage.js';

const echo = ({ prompt }) => `Echo: ${prompt}`;

test('closing as a turn ends leaves that turn answered, with one end', async () => {
  const { agent } = await agentOn(echo);
  for (const [index, event] of ['usage', 'end', 'end', 'end'].entries()) {
    const chat = agent.chat({ id: `chat-${index}`, persist: index !== 2 });
    const events = record(chat, ['error', 'end']);
    const closed = new Promise((resolve) => chat.once(event, () => resolve((index === 3 ? agent : chat).close())));
    expect(await chat.prompt('Hi')).toBe('Echo: Hi');
    await closed;
    expect(events).toMatchObject([['end', { status: 'completed' }]]);
  }

  const reopened = agent.chat('chat-3');
  const events = record(reopened, ['end']);
  await reopened.prompt('Again');
  expect(events).toMatchObject([['end', { text: 'Echo: Again' }]]);
});

test('a chat that was opened twice stays open until it has been closed twice', async () => {
  const answered = gate();
  const { agent, model } = await agentOn((request) => answered.opened.then(() => echo(request)));
  const [first, second] = [agent.chat({ id: 'shared', persist: false }), agent.chat('shared')];
  const reply = second.prompt('Hi');
  await until(() => model.requests.length);
  await first.close();
  answered.open();
  expect(await reply).toBe('Echo: Hi');

  await second.close();
  await expect(second.prompt('After')).rejects.toThrow('was closed');
  expect(await agent.chat('shared').messages()).toEqual([]);
});

test("a prompt's signal stops its own turn, whether that is unsent, waiting or running", async () => {
  const { agent, model } = await agentOn(({ prompt }) => (prompt.endsWith('Last') ? 'Done.' : stalls('So far')));
  const chat = agent.chat('mine');
  await expect(chat.prompt('Unsent', { signal: AbortSignal.abort('No.') })).rejects.toBe('No.');
  const ends = record(chat, ['end']);
  const [running, waiting] = [new AbortController(), new AbortController()];
  const first = chat.prompt('Running', { signal: running.signal });
  const second = chat.prompt('Waiting', { signal: waiting.signal });
  const last = chat.prompt('Last');
  await until(async () => model.requests.length && (await chat.messages()).length === 3);

  waiting.abort(new Error('Too late.'));
  await expect(second).rejects.toBe(waiting.signal.reason);
  expect(ends).toEqual([]);
  await expect(async () => {
    for await (const _ of await first.stream()) running.abort();
  }).rejects.toMatchObject({ name: 'AbortError' });
  expect(await last).toBe('Done.');
  expect(ends.map(([, { status }]) => status)).toEqual(['stopped', 'stopped', 'completed']);
  const streamed = record(await first.stream(), ['end']);
  await until(() => streamed.length);
  expect(streamed).toMatchObject([['end', { status: 'stopped', text: expect.stringMatching(/^So/) }]]);
});

test("a one-off prompt's signal also cancels its jobs", async () => {
  const { agent, model } = await agentOn(
    { chat: [dispatches('Long'), 'Started.'], worker: [stalls()] },
    { mode: 'worker' },
  );
  await expect(agent.prompt('Unsent', { signal: AbortSignal.abort('No.') })).rejects.toBe('No.');
  const controller = new AbortController();
  const reply = agent.prompt('Go', { signal: controller.signal });
  const ends = record(await reply.stream(), ['end']);
  await until(() => model.requests.length === 3 && ends.length);
  controller.abort();

  await expect(reply).rejects.toBe(controller.signal.reason);
  await until(() => model.requests.every(({ isClosed }) => isClosed));
  expect(await agent.jobs.list()).toEqual([]);
});
