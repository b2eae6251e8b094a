import { asks, finishes, stalls } from 'evercrew/testing';
import { expect, test } from 'vitest';
import { aborted, ended, remoteAgent, runWhere, save, statusesOf } from '../../support/pipelines.js';
import { until } from '../../support/processes.js';
import { sharedServer } from '../../support/server.js';

const server = await sharedServer();
const { stage } = server;
const { workflow } = await server.temporal();
const act = (run, action) => server.request('POST', `/v1/runs/${run.id}/${action}`);
const hosted = (id, play, more) => ({ id, agent: 'plain', task: play.text, ...more });

test('a hosted step asks a person while the rest goes on, and the clocks above it stand still meanwhile', async () => {
  const { step } = await remoteAgent(server);
  const timeoutMs = 8000;
  await save(server, { name: 'asking', steps: [hosted('ask', stage.play(asks('Which?')), { timeoutMs })] });
  const steps = [step('a', 1), step('b', '{{a.response.content}}'), { id: 'nested', pipeline: 'asking', timeoutMs }];
  const started = await (await save(server, { steps })).start();
  const stream = await server.follow(`/v1/runs/${started.id}/events`);
  const { jobId, ...question } = await stream.next('WorkerQuestion');
  expect(question).toMatchObject({ runId: started.id, stepId: 'nested', question: 'Which?' });
  const run = await runWhere(server, started, ({ steps }) => steps.b.status === 'completed');
  expect(run.steps.nested).toMatchObject({ status: 'running', waitingFor: { reason: 'answer' } });

  // A run that starts later, and has the same time, shows when that time is over.
  expect(
    (await (await save(server, { steps: [hosted('mute', stage.play(stalls()), { timeoutMs })] })).run()).error,
  ).toContain('timed out');
  await server.post(`/v1/jobs/${jobId}/answer`, { answer: 'This' });
  expect((await ended(server, started)).output).toBe('Echo: This');
  await stream.next('WorkerAnswered');
});

test('the stream tells each change once, and resumes', async () => {
  const { step } = await remoteAgent(server);
  const pipeline = await save(server, {
    steps: [step('a', 1, { forEach: [1] }), step('b', 1, { dependsOn: ['a'], when: false })],
  });
  const request = { id: 'streamed', input: 1 };
  const start = (body) => server.request('POST', `/v1/pipelines/${pipeline.name}/runs`, body);
  expect([
    (await start(request)).status,
    (await start(request)).status,
    (await start({ ...request, input: 2 })).status,
  ]).toEqual([202, 202, 409]);
  const stream = await server.follow('/v1/runs/streamed/events');
  await stream.next('RunStatusChanged', ({ status }) => status === 'completed');

  expect(stream.events.map(({ name, data }) => [name, data.stepId, data.status ?? data.completed].join(' '))).toEqual([
    'RunStatusChanged  running',
    'StepStatusChanged a running',
    'StepProgress a 0',
    'StepProgress a 1',
    'StepStatusChanged a completed',
    'StepStatusChanged b skipped',
    'RunStatusChanged  completed',
  ]);
  const resumed = await server.follow(`/v1/runs/streamed/events?after=${stream.events[2].id}`);
  await resumed.next('RunStatusChanged');
  expect(resumed.events).toEqual(stream.events.slice(3));
  for (const action of ['cancel', 'retry']) expect((await act(request, action)).status).toBe(409);
});

test.each([
  ['over HTTP', (run) => act(run, 'cancel'), 'cancelled'],
  ['by a signal', ({ workflowId }) => workflow.getHandle(workflowId).signal('cancel'), 'cancelled'],
  ["by Temporal's cancel", ({ workflowId }) => workflow.getHandle(workflowId).cancel(), 'cancelled'],
  ['by a terminate', ({ workflowId }) => workflow.getHandle(workflowId).terminate(), 'failed'],
])(
  'ending a run %s ends its children and their model calls, and a retry goes on from there',
  async (_, end, status) => {
    const signals = [];
    const { step, asked } = await remoteAgent(server, (content, signal) =>
      content === 'slow' && signals.push(signal) === 1 ? aborted(signal) : content,
    );
    const silent = stage.play(stalls(), finishes('Spoke.'));
    const inner = await save(server, {
      steps: [step('before', 'inner'), hosted('talk', silent, { dependsOn: ['before'] })],
    });
    const steps = [
      step('done', 'done'),
      step('slow', 'slow', { dependsOn: ['done'] }),
      { id: 'nested', pipeline: inner.name },
      step('last', '{{nested.response.content}}'),
    ];
    const started = await (await save(server, { steps })).start();
    await until(() => silent.requests.length && signals.length);
    await expect
      .poll(() => workflow.getHandle(started.workflowId).query('state'))
      .toMatchObject({ status: 'running', steps: { done: { status: 'completed' } } });

    await end(started);
    const run = await ended(server, started);
    expect([run.status, statusesOf(run)]).toEqual([
      status,
      { done: 'completed', slow: 'cancelled', nested: 'cancelled', last: 'pending' },
    ]);
    await until(() => silent.requests[0].isClosed && signals[0].aborted);
    for (const { workflowId } of [run, run.steps.slow, run.steps.nested]) {
      await expect.poll(async () => (await workflow.getHandle(workflowId).describe()).status.name).not.toBe('RUNNING');
    }
    expect((await act({ id: run.steps.nested.runId }, 'retry')).body.error.message).toContain('Retry that one');

    expect(await act(run, 'retry')).toMatchObject({ status: 202, body: { id: run.id, status: 'running' } });
    expect(await ended(server, run)).toMatchObject({ status: 'completed', output: 'Spoke.' });
    expect(asked.toSorted()).toEqual(['Spoke.', 'done', 'inner', 'slow', 'slow']);
  },
);

test('a failed item fails the run and cancels the rest; a retry asks only for what did not finish', async () => {
  let isMended = false;
  const { step, asked } = await remoteAgent(server, async (item, signal) => {
    if (isMended || item === 'a' || item === 'b') return item;
    if (item !== 'bad') return aborted(signal);
    await until(() => asked.includes('d'));
    throw new Error('Rotten.');
  });
  const steps = [
    step('tolerated', '{{input.none}}', { onError: 'continue' }),
    step('each', '{{item}}', { forEach: ['a', 'b', 'bad', 'c', 'd', 'e'], concurrency: 3 }),
  ];
  const run = await (await save(server, { steps })).run();
  expect(run).toMatchObject({
    status: 'failed',
    error: 'Step "each" failed: Item 2: Rotten.',
    steps: { each: { progress: { completed: 2, failed: 1 } } },
  });
  await expect(workflow.getHandle(run.workflowId).result()).rejects.toMatchObject({ cause: { message: run.error } });

  isMended = true;
  asked.length = 0;
  const retried = await server.post(`/v1/runs/${run.id}/retry?wait=true`);
  expect(retried).toMatchObject({
    status: 'completed',
    output: ['a', 'b', 'bad', 'c', 'd', 'e'],
    steps: { tolerated: { status: 'failed' } },
  });
  expect([asked, retried.error, retried.steps.each.error]).toEqual([['bad', 'c', 'd', 'e'], undefined, undefined]);
});

test("cancelling a step's job fails the step, without another try", async () => {
  const started = await (await save(server, { steps: [hosted('a', stage.play(stalls()), { retries: 5 })] })).start();
  const { steps } = await runWhere(server, started, ({ steps }) => steps.a.jobId);
  await server.post(`/v1/jobs/${steps.a.jobId}/cancel`);
  expect((await ended(server, started)).error).toBe(`Step "a" failed: The job "${steps.a.jobId}" was cancelled.`);
});

test('a schedule starts runs, and follows the saved definition until that is deleted', async () => {
  const { schedule } = await server.temporal();
  const { step } = await remoteAgent(server);
  const define = (fields) => save(server, { name: 'timed', steps: [step('a', '{{input.word}}')], schedule: fields });
  const handle = schedule.getHandle('pipeline:timed');
  await define({ cron: '@every 1s', input: { word: 'Tick' } });
  await expect
    .poll(async () => (await server.get('/v1/runs?pipeline=timed&status=completed')).runs[1]?.output)
    .toBe('Tick');

  await handle.pause();
  await define({ cron: '30 4 1,15 jan-jun/2 mon-fri', timezone: 'Asia/Tokyo' });
  await expect
    .poll(() => handle.describe())
    .toMatchObject({
      state: { paused: true },
      spec: { timezone: 'Asia/Tokyo', calendars: Array(2).fill({ hour: [{ start: 4 }] }) },
    });
  for (const cron of ['@daily', '*/5 * * * 7', '0 0 1 1 * 2099', '0/15 * * * * * *']) {
    await define({ cron });
    expect(await server.get('/v1/pipelines/timed'), cron).not.toHaveProperty('scheduleError');
  }

  await define(undefined);
  await expect.poll(() => handle.describe().catch(({ name }) => name)).toBe('ScheduleNotFoundError');
  await define({ cron: '@yearly' });
  await expect.poll(() => handle.describe().catch(() => {})).toBeDefined();
  await server.request('DELETE', '/v1/pipelines/timed');
  await expect.poll(() => handle.describe().catch(({ name }) => name)).toBe('ScheduleNotFoundError');
  expect((await server.get('/v1/pipelines')).pipelines.map(({ name }) => name)).not.toContain('timed');
});

test('a pipeline that would reach itself is refused, and the saved one stays', async () => {
  await save(server, { name: 'one', steps: [{ id: 'a', pipeline: 'two' }] });
  await save(server, { name: 'two', steps: [{ id: 'b', pipeline: 'three' }] });
  await expect(save(server, { name: 'two', steps: [{ id: 'c', pipeline: 'one' }] })).rejects.toThrow(
    'Step "c": "pipeline" makes the pipeline reach itself: two → one → two.',
  );
  const saved = await server.get('/v1/pipelines/two');
  expect(saved.steps).toEqual([{ id: 'b', pipeline: 'three' }]);
  expect((await server.request('PUT', '/v1/pipelines/two', saved)).status).toBe(200);
  expect((await server.request('PUT', '/v1/pipelines/other', saved)).body.error.message).toContain(
    'is being saved as "other"',
  );
  expect((await server.request('PUT', '/v1/pipelines/two', { steps: [{ id: 'b' }] })).status).toBe(400);
});
