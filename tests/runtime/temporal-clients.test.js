import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { DefaultLogger, Runtime, Worker } from '@temporalio/worker';
import { asks, dispatches, finishes, stalls } from 'evercrew/testing';
import { expect, test } from 'vitest';
import { ROOT, until } from '../support/processes.js';
import { sharedServer } from '../support/server.js';
import { gate, hangs } from '../support/stage.js';

const server = await sharedServer();
const { stage } = server;
const { workflow } = await server.temporal();

const cli = (command, { workflowId }, ...args) => server.temporalCli(command, '--workflow-id', workflowId, ...args);
const signal = (target, name, input) =>
  cli('signal', target, '--name', name, ...(input === undefined ? [] : ['--input', JSON.stringify(input)]));
const query = async (target, name) => (await cli('query', target, '--name', name)).queryResult[0];
const statusOf = async ({ workflowId }) => (await workflow.getHandle(workflowId).describe()).status.name;
const summaryOf = (event) => JSON.parse(Buffer.from(event.userMetadata.summary.data));

test('history shows the chat, its child job, the signals, and each call by name, and it replays', async () => {
  const chat = await server.chat();
  const task = stage.play(stage.chore({ result: 'Found it.' }).call, asks('Sure?'));
  await chat.ask(stage.play(dispatches(task.text), 'On it.').text);
  const [{ id }] = (await server.get(`/v1/jobs?chat=${chat.id}`)).jobs;
  const job = await server.job(id, 'waiting_for_input');
  await expect
    .poll(() => workflow.getHandle(job.workflowId).query('state'))
    .toMatchObject({ status: 'waiting_for_input' });
  await server.post(`/v1/jobs/${id}/answer`, { answer: stage.play(finishes('Done.')).text });
  expect(await workflow.getHandle(job.workflowId).result()).toMatchObject({ status: 'completed', result: 'Done.' });

  const described = await workflow.getHandle(job.workflowId).describe();
  expect(described.parentExecution.workflowId).toBe(chat.workflowId);
  expect(await described.staticSummary()).toBe(`boss: ${task.text}`);
  const history = await workflow.getHandle(job.workflowId).fetchHistory();
  const story = history.events.flatMap((event) => {
    const isCall = event.activityTaskScheduledEventAttributes && event.userMetadata;
    return isCall ? summaryOf(event) : (event.workflowExecutionSignaledEventAttributes?.signalName ?? []);
  });
  expect(story).toEqual(['Model call 1', 'work', 'Model call 2', 'answer', 'Model call 1']);

  const search = `EvercrewAgent = 'boss' AND EvercrewChat = '${chat.id}' AND EvercrewStatus = 'completed'`;
  await expect
    .poll(async () =>
      (await server.temporalCli('list', '--query', search)).map(({ execution }) => execution.workflowId),
    )
    .toEqual([job.workflowId]);

  Runtime.install({ logger: new DefaultLogger('WARN') });
  const workflowBundle = { code: readFileSync(join(ROOT, 'dist/workflow-bundle.cjs'), 'utf8') };
  await Worker.runReplayHistory({ workflowBundle }, history, job.workflowId);
  await Worker.runReplayHistory(
    { workflowBundle },
    await workflow.getHandle(chat.workflowId).fetchHistory(),
    chat.workflowId,
  );
});

test('a chat takes message and stop signals, and answers its queries', async () => {
  const chat = await server.chat();
  const stream = await chat.follow();
  const silent = stage.play(stalls('Hm'));
  await signal(chat, 'message', { text: silent.text, id: 'outside' });
  await signal(chat, 'message', { text: silent.text, id: 'outside' });
  const { turnId } = await stream.next('start');
  await stream.next('content');
  await expect
    .poll(() => query(chat, 'state'))
    .toMatchObject({
      id: chat.id,
      agent: 'boss',
      status: 'busy',
      turnId,
      waitingMessages: 0,
    });

  await signal(chat, 'stop');
  expect(await stream.next('end')).toMatchObject({ messageId: 'outside', status: 'stopped', text: 'Hm' });
  await signal(chat, 'message', { text: 'No id' });
  await expect.poll(chat.replies).toEqual(['Hm', 'Echo: No id']);

  const job = await chat.dispatch(stage.play(asks('Well?')).text);
  await expect
    .poll(() => query(chat, 'jobs'))
    .toEqual([{ id: job.id, workflowId: job.workflowId, task: job.task, status: 'waiting_for_input' }]);
});

test('a job gives its WorkerJob, and takes answer and cancel signals', async () => {
  const chore = stage.chore(hangs);
  const question = `Why${'?'.repeat(5000)}`;
  const job = await server.post('/v1/jobs?wait=true', { agent: 'boss', task: stage.play(asks(question)).text });
  const stream = await server.follow(`/v1/jobs/${job.id}/events`);
  const { questionId } = job.pendingQuestion;
  await expect
    .poll(() => query(job, 'state'))
    .toMatchObject({
      id: job.id,
      task: job.task,
      status: 'waiting_for_input',
      createdAt: job.createdAt,
      pendingQuestion: { questionId, text: `${question.slice(0, 999)}…` },
      interactions: [{ type: 'prompt' }, { type: 'response' }],
    });

  const answer = stage.play({ text: 'Thanks.', ...chore.call }).text;
  await signal(job, 'answer', { answer: 'For another question', questionId: 'question-0' });
  await signal(job, 'answer', { answer, questionId });
  await signal(job, 'answer', { answer: 'One too many' });
  await until(() => chore.runs.length);
  await expect.poll(() => query(job, 'state')).toMatchObject({ status: 'running', currentStep: 'Calling: work' });

  await signal(job, 'cancel');
  await stream.next('WorkerCancelled');
  await until(() => chore.runs[0].isAborted);
  expect(stream.named('WorkerAnswered')).toMatchObject([{ answer }]);
  await expect.poll(() => query(job, 'state')).toMatchObject({ status: 'cancelled' });
});

test('a malformed signal is ignored and logged', async () => {
  const chat = await server.chat();
  const job = await server.post('/v1/jobs?wait=true', { chat: chat.id, task: stage.play(asks('Well?')).text });
  const ignored = () =>
    server.process.stderr
      .split('\n')
      .filter((line) => /Ignored/.test(line) && [chat, job].some(({ workflowId }) => line.includes(workflowId)));
  const bad = [
    [chat, 'message'],
    [chat, 'message', 'just text'],
    [chat, 'message', { text: 5 }],
    [chat, 'message', { text: 'x', id: '!' }],
    [chat, 'report', { jobId: job.id }],
    [chat, 'unheard-of', {}],
    [job, 'answer', null],
    [job, 'answer', { answer: {} }],
    [job, 'start', {}],
  ];
  for (const [{ workflowId }, name, ...args] of bad) await workflow.getHandle(workflowId).signal(name, ...args);
  await cli('signal', chat, '--name', 'message', '--input', '{not json', '--input-meta', 'encoding=binary/unknown');
  await until(() => ignored().length === bad.length + 1);

  expect(ignored().join()).toContain('\\"text\\" must be a string');
  await chat.ask('Fine?');
  expect(await chat.replies()).toEqual(['News: Well?', 'Echo: Fine?']);
  expect((await server.get(`/v1/jobs/${job.id}`)).status).toBe('waiting_for_input');
});

test("cancelling a job's workflow cancels the job", async () => {
  const chat = await server.chat();
  const silent = stage.play(stalls());
  const job = await chat.dispatch(silent.text);
  await until(() => silent.requests.length);
  await cli('cancel', job);
  await server.job(job.id, 'cancelled');
  await until(() => silent.requests[0].isClosed);
  await expect.poll(() => statusOf(job)).toBe('CANCELLED');
});

test("terminating a job's workflow fails the job, frees its slot and tells its chat", async () => {
  const chat = await server.chat();
  const chores = [0, 1, 2].map(() => stage.chore(hangs));
  const jobs = [];
  for (const chore of chores) jobs.push(await chat.dispatch(stage.play(chore.call).text));
  await chat.dispatch(stage.play(finishes('My turn.')).text);
  await until(() => chores[0].runs.length);

  await cli('terminate', jobs[0]);
  const { error } = await server.job(jobs[0].id, 'failed');
  expect(error).toBe("The job's workflow was terminated in Temporal.");
  await until(() => chores[0].runs[0].isAborted);
  await expect.poll(async () => (await chat.replies()).join('\n')).toBe(`News: ${error}\nNews: My turn.`);
});

test.each([
  ['cancel', 'stopped'],
  ['terminate', 'failed'],
])("%s on a chat's workflow ends its turn and loses nothing else", async (command, status) => {
  const chat = await server.chat();
  const stream = await chat.follow();
  const hold = gate();
  await chat.dispatch(stage.play(() => hold.opened.then(() => finishes('Survived.'))).text);
  const chore = stage.chore(hangs);
  await chat.send(stage.play(chore.call).text);
  await chat.send('Waiting');
  await until(() => chore.runs.length);

  await cli(command, chat);
  expect(await stream.next('end')).toMatchObject({ status });
  await until(() => chore.runs[0].isAborted);
  await expect.poll(chat.replies).toEqual(['Echo: Waiting']);

  // With no workflow left at all, the job's report starts one.
  await cli(command, chat);
  await expect.poll(() => statusOf(chat)).not.toBe('RUNNING');
  hold.open();
  await expect.poll(chat.replies).toEqual(['Echo: Waiting', 'News: Survived.']);
});

test('a plain turn adds under 4 KB of history, however long the chat', async () => {
  const chat = await server.chat({ agent: 'plain' });
  const size = async () => {
    await expect.poll(() => workflow.getHandle(chat.workflowId).query('state')).toMatchObject({ status: 'idle' });
    return (await workflow.getHandle(chat.workflowId).describe()).historySize;
  };
  await chat.ask('x'.repeat(500_000));
  const before = await size();
  for (let turn = 0; turn < 5; turn++) await chat.ask('A short message.');
  expect(((await size()) - before) / 5).toBeLessThan(4096);
});
