import { once } from 'node:events';
import { Agent, TAgentMode } from 'evercrew';
import { asks, dispatches, fails, finishes, stalls } from 'evercrew/testing';
import { expect, test } from 'vitest';
import { agentOn, record } from '../../support/library.js';
import { until } from '../../support/processes.js';

const WORKER = { mode: TAgentMode.WORKER };
const EVENTS = ['Dispatched', 'Completed', 'Failed', 'Question', 'Answered', 'Cancelled', 'StatusChanged'].map(
  (name) => `Worker${name}`,
);

test('prompt resolves with the last reply once every job has surfaced, and its stream has every turn', async () => {
  const results = [];
  const { agent } = await agentOn(
    {
      chat: ({ reports, results: confirmed }) => {
        if (reports.length === 0) return confirmed.length > 0 ? 'Started.' : dispatches('A', 'B');
        results.push(...reports.map(({ result }) => result));
        return `Have ${results.toSorted()}.`;
      },
      worker: ({ prompt }) => finishes(prompt.toLowerCase()),
    },
    WORKER,
  );
  const reply = agent.prompt('Do both');
  let streamed = '';
  for await (const piece of await reply.stream()) streamed += piece;
  expect(await reply).toBe('Have a,b.');
  expect(streamed).toMatch(/^Started\.(Have [ab]\.)?Have a,b\.$/);
});

test('prompt resolves at a question, which code can then answer, and the agent hears each step', async () => {
  const big = 'x'.repeat(100_000);
  const { agent } = await agentOn(
    { chat: [dispatches('Task'), 'Started.', 'It asks.', 'Done.'], worker: [asks('Size?'), finishes(big)] },
    WORKER,
  );
  const events = record(agent, EVENTS);
  expect(await agent.prompt('Go')).toBe('It asks.');

  const [{ id: jobId, chatId, pendingQuestion }] = await agent.jobs.list({ status: 'waiting_for_input' });
  await agent.jobs.answer(jobId, 'Large', { questionId: pendingQuestion.questionId });
  expect((await agent.jobs.wait(jobId)).status).toBe('completed');
  await until(async () => (await agent.chat(chatId).messages()).length === 4 && events.length === 8);
  const status = (status) => ['WorkerStatusChanged', { jobId, chatId, status }];
  expect(events).toEqual([
    ['WorkerDispatched', { jobId, chatId, task: 'Task' }],
    status('running'),
    ['WorkerQuestion', { jobId, chatId, questionId: pendingQuestion.questionId, question: 'Size?' }],
    status('waiting_for_input'),
    ['WorkerAnswered', { jobId, chatId, answer: 'Large' }],
    status('running'),
    ['WorkerCompleted', { jobId, chatId, result: big }],
    status('completed'),
  ]);
});

test('jobs are dispatched, listed and cancelled from code, in any mode, by their own agent alone', async () => {
  const { agent } = await agentOn(
    { worker: ({ prompt }) => (prompt === 'Fail' ? fails(400, 'No.') : stalls()) },
    { maxWorkers: 1 },
  );
  const failure = once(agent, 'WorkerFailed');
  const { id: jobId } = await agent.jobs.dispatch('Fail', { id: 'mine', context: { user: 1 } });
  expect(await failure).toEqual([{ jobId, error: 'The model server answered 400: No.' }]);
  expect(await agent.jobs.get('mine')).toMatchObject({ status: 'failed', context: { user: 1 } });

  const chat = agent.chat();
  const [running, queued] = [
    await agent.jobs.dispatch('One', { chat: chat.id }),
    await agent.jobs.dispatch('Two', { chat }),
  ];
  expect((await agent.jobs.list({ chat })).map(({ status }) => status)).toEqual(['running', 'queued']);
  const cancellation = once(agent, 'WorkerCancelled');
  await agent.jobs.cancel(queued.id);
  expect(await cancellation).toEqual([{ jobId: queued.id, chatId: chat.id }]);

  const other = new Agent({ name: 'Other', model: 'm' });
  expect(await other.jobs.list()).toEqual([]);
  await expect(other.jobs.cancel(running.id)).rejects.toMatchObject({ code: 'NOT_FOUND' });
  await expect(agent.jobs.answer(running.id, 'Unasked')).rejects.toMatchObject({ code: 'CONFLICT' });
  await expect(agent.jobs.list({ status: 'done' })).rejects.toThrow('"status" must be one of');
  await expect(agent.jobs.dispatch()).rejects.toThrow('"task" is missing');
});
