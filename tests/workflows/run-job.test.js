import { join } from 'node:path';
import { DefaultLogger, NativeConnection, Runtime, Worker } from '@temporalio/worker';
import { asks, fails, finishes, stalls } from 'evercrew/testing';
import { afterAll, expect, test } from 'vitest';
import { ROOT, until } from '../support/processes.js';
import { sharedServer } from '../support/server.js';

const server = await sharedServer({ env: { EVERCREW_MAX_HISTORY_EVENTS: '30', EVERCREW_HISTORY_TEXT: 'off' } });
const { stage } = server;
const client = await server.temporal();

Runtime.install({ logger: new DefaultLogger('ERROR') });
const { address, namespace } = (await server.get('/healthz')).temporal;
const connection = await NativeConnection.connect({ address });
const workflowsPath = join(ROOT, 'tests/fixtures/own-workflows.js');
// With no cache, every workflow task replays the workflow from its start.
const worker = await Worker.create({ connection, namespace, taskQueue: 'own', workflowsPath, maxCachedWorkflows: 0 });
const running = worker.run();
afterAll(async () => {
  worker.shutdown();
  await running;
  await connection.close();
});

let count = 0;
async function start(task, options) {
  const user = `user-${++count}`;
  const args = [{ agent: 'The Boss', task, user, ...options }];
  const handle = await client.workflow.start('ownWorkflow', { taskQueue: 'own', workflowId: user, args });
  const jobs = async () => (await server.get(`/v1/jobs?user=${user}`)).jobs;
  return Object.assign(handle, {
    jobs,
    job: (status) => until(async () => (await jobs()).find((job) => job.status === status)),
  });
}

test('it starts one job, waits through questions, and gives the whole result', async () => {
  const long = 'A long result. '.repeat(2000).trim();
  const run = await start(stage.play(asks('First?')).text, { context: { plan: 'pro' } });
  for (const reply of [asks('Second?'), asks('Third?'), finishes(long)]) {
    await server.post(`/v1/jobs/${(await run.job('waiting_for_input')).id}/answer`, { answer: stage.play(reply).text });
  }
  const job = await run.result();
  expect(job).toMatchObject({ status: 'completed', agent: 'boss', result: long, context: { plan: 'pro' } });
  expect(await run.jobs()).toEqual([job]);
});

test('it gives a typed result', async () => {
  const output = { type: 'object', properties: { sum: { type: 'number' } }, required: ['sum'] };
  const run = await start(stage.play('{"sum":3}').text, { output });
  expect((await run.result()).output).toEqual({ sum: 3 });
});

test('cancelling its scope cancels the job, and so does terminating the workflow', async () => {
  const [scoped, terminated] = [await start(stage.play(stalls()).text), await start(stage.play(asks('?')).text)];
  await Promise.all([scoped.job('running'), terminated.job('waiting_for_input')]);
  await Promise.all([scoped.signal('abandon'), terminated.terminate()]);
  expect(await scoped.result()).toBe('abandoned');
  expect(await scoped.jobs()).toMatchObject([{ status: 'cancelled' }]);
  await terminated.job('cancelled');
});

test('a job that is refused, fails or is cancelled by someone else rejects with its cause', async () => {
  const outcome = async (...given) => (await start(...given)).result();
  expect(await outcome('Hi', { agent: 'nobody' })).toEqual({ JobRefused: expect.stringMatching(/no agent "nobody"/) });
  expect(await outcome(undefined)).toEqual({ JobRefused: expect.stringMatching(/"task" is missing/) });
  expect(await outcome('Hi', { chat: 'c' })).toEqual({ JobRefused: expect.stringMatching(/"chat"/) });
  expect(await outcome(stage.play(fails(401)).text)).toHaveProperty('JobFailed');
  const run = await start(stage.play(asks('?')).text);
  await server.post(`/v1/jobs/${(await run.job('waiting_for_input')).id}/cancel`, {});
  expect(await run.result()).toHaveProperty('JobCancelled');
});
