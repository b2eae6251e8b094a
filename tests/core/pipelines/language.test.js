import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ended, remoteAgent, runWhere, save, statusesOf } from '../../support/pipelines.js';
import { until } from '../../support/processes.js';
import { sharedServer } from '../../support/server.js';
import { gate } from '../../support/stage.js';

const server = await sharedServer({ env: { EVERCREW_MAX_ITEMS: '20' } });
const failing = (content) =>
  String(content).startsWith('bad') ? Promise.reject(new Error(`No ${content}.`)) : content;

test('a chain passes typed values from remote to hosted agents, and each step is a child workflow that names it', async () => {
  const { step, agent, name } = await remoteAgent(server, undefined, { capabilities: ['count'] });
  agent.registerTaskHandler('count', ({ rows }) => rows.length);
  const chain = await save(server, {
    steps: [
      { id: 'load', agent: 'plain', task: 'Load {{count.response.content}} of {{extract.response.content.rows}}' },
      { id: 'count', capability: 'count', task: { taskType: 'count', rows: '{{extract.response.content.rows}}' } },
      step('extract', { rows: '{{ input.rows }}', first: '{{input.rows.0}}' }),
    ],
    output: {
      text: '{{load.response.content}}',
      first: '{{extract.response.content.first}}',
      by: '{{extract.response.sender}}',
    },
  });
  const run = await chain.run({ rows: [{ n: 1 }, null] });
  expect(run).toMatchObject({
    status: 'completed',
    pipeline: chain.name,
    steps: { count: { response: { content: 2 } } },
  });
  expect(run.output).toEqual({ text: 'Echo: Load 2 of [{"n":1},null]', first: { n: 1 }, by: name });

  const { workflow } = await server.temporal();
  expect(await workflow.getHandle(run.workflowId).result()).toMatchObject({
    status: 'completed',
    steps: { load: { status: 'completed' } },
  });
  const parentOf = async (id) => (await workflow.getHandle(id).describe()).parentExecution.workflowId;
  for (const [id, { workflowId }] of Object.entries(run.steps)) {
    expect([workflowId.includes(`${run.id}/${id}:`), await parentOf(workflowId)]).toEqual([true, run.workflowId]);
    expect(await workflow.getHandle(workflowId).result()).toMatchObject({ status: 'completed' });
  }
  const job = await server.get(`/v1/jobs/${run.steps.load.jobId}`);
  expect([job.workflowId.includes('/load:'), await parentOf(job.workflowId)]).toEqual([
    true,
    run.steps.load.workflowId,
  ]);
  expect(job.context).toEqual({ runId: run.id, stepId: 'load' });
});

test('data that looks like a template stays data, and paths see own properties only', async () => {
  const { step } = await remoteAgent(server);
  const text = '{{input.secret}} $& \0 \ud800';
  const steps = [
    step('a', '{{input.text}}'),
    step('constructor', ['<{{a.response.content}}>', '{{item}}', '\\{{kept}}'], { forEach: ['{{input.text}}'] }),
  ];
  expect((await (await save(server, { steps })).run({ text, secret: 's' })).output).toEqual([
    [`<${text}>`, text, '{{kept}}'],
  ]);

  for (const path of ['input.constructor', 'input.text.length', 'input.nothing.deeper']) {
    const run = await (await save(server, { steps: [step('a', `Say {{${path}}}`, { retries: 3 })] })).run({ text });
    expect(run).toMatchObject({ status: 'failed', error: `Step "a" failed: The template path "${path}" is missing.` });
  }
  expect((await (await save(server, { steps: [step('a', 1)], output: '{{a.error}}' })).run()).error).toBe(
    'The output failed: The template path "a.error" is missing.',
  );
});

test('when skips on false, null or missing; a step whose dependencies were all skipped is too; paths into one give null', async () => {
  const { step } = await remoteAgent(server);
  const conditions = ['no', 'nil', 'missing', 'zero', 'empty'];
  const steps = [
    ...conditions.map((id) => step(id, id, { when: `{{input.${id}}}` })),
    step('cutOff', 1, { dependsOn: ['no', 'nil'] }),
    step('mixed', ['{{no.response.content.deep}}', '{{no.status}}', '{{zero.response.content}}']),
  ];
  const run = await (await save(server, { steps })).run({ no: false, nil: null, zero: 0, empty: '' });
  expect(Object.values(statusesOf(run))).toEqual([
    'skipped',
    'skipped',
    'skipped',
    'completed',
    'completed',
    'skipped',
    'completed',
  ]);
  expect(run.output).toEqual([null, 'skipped', 'zero']);
});

test('a fan-out keeps to its concurrency, and its results keep their order', async () => {
  const holds = Array.from({ length: 7 }, gate);
  const { step, asked, name } = await remoteAgent(server, ({ index, n }) => holds[index].opened.then(() => n * 2));
  const each = step(
    'each',
    { index: '{{index}}', n: '{{item.n}}' },
    { agent: '{{item.who}}', forEach: '{{input}}', concurrency: 3 },
  );
  const fan = await save(server, { steps: [each] });
  const started = await fan.start(holds.map((_, n) => ({ n, who: name })));
  for (const [round, index] of [2, 3, 4, 5].entries()) {
    await runWhere(server, started, ({ steps }) => steps.each.progress?.completed === round);
    await until(() => asked.length >= 3 + round);
    expect(asked).toHaveLength(3 + round);
    holds[index].open();
  }
  for (const hold of holds.toReversed()) hold.open();
  const run = await ended(server, started);
  expect([run.output, run.steps.each.progress]).toEqual([
    [0, 2, 4, 6, 8, 10, 12],
    { total: 7, completed: 7, failed: 0 },
  ]);

  expect(await fan.run([])).toMatchObject({ status: 'completed', output: [] });
  expect((await fan.run({ a: 1 })).error).toContain('"forEach" needs a list, and {{input}} is {"a":1}');
  expect((await fan.run(Array(21).fill(0))).error).toContain('21 items, over the limit of 20 (EVERCREW_MAX_ITEMS)');
  expect((await fan.run([{ who: 5, n: 1 }])).error).toContain('Item 0: "agent" came out as something other than text');
});

test('with onError continue, a failure is recorded, dependents run, and a failed item keeps its place', async () => {
  const { step } = await remoteAgent(server, failing);
  const steps = [
    step('one', 'bad one', { onError: 'continue' }),
    step('many', '{{item.text}}', { forEach: [{ text: 'a' }, { text: 'bad item' }, {}], onError: 'continue' }),
    { id: 'lost', agent: 'nobody', task: 'x', onError: 'continue' },
    step('after', ['{{one.error}}', '{{many.response.content}}'], { when: '{{lost.error}}' }),
  ];
  const run = await (await save(server, { steps })).run();
  expect([run.status, statusesOf(run)]).toEqual([
    'completed',
    { one: 'failed', many: 'completed', lost: 'failed', after: 'completed' },
  ]);
  expect(run.output).toEqual([
    'No bad one.',
    ['a', { error: 'No bad item.' }, { error: 'The template path "item.text" is missing.' }],
  ]);
});

test('retries cover a failure and a timeout, each try as a new request', async () => {
  const signals = [];
  const { step } = await remoteAgent(server, (content, signal) => {
    if (content === 'mute') return new Promise(() => signals.push(signal));
    return signals.push(signal) < 3 ? failing('bad luck') : 'At last.';
  });
  expect((await (await save(server, { steps: [step('a', 1, { retries: 2 })] })).run()).output).toBe('At last.');

  signals.length = 0;
  const started = await (await save(server, { steps: [step('a', 'mute', { retries: 1, timeoutMs: 500 })] })).start();
  const stream = await server.follow(`/v1/runs/${started.id}/events`);
  expect((await ended(server, started)).error).toBe('Step "a" failed: It timed out after 500 ms.');
  expect(await stream.next('StepRetrying')).toMatchObject({ stepId: 'a', error: 'It timed out after 500 ms.' });
  await until(() => signals.every(({ aborted }) => aborted));
  const { workflow } = await server.temporal();
  const query = `WorkflowId STARTS_WITH 'request:${started.id}/a:' AND ExecutionStatus = 'Failed'`;
  await expect.poll(async () => (await workflow.count(query)).count).toBe(2);
});

test('pipelines nest, and a run keeps all the definitions that it started with', async () => {
  const hold = gate();
  const { step } = await remoteAgent(server, (content) => hold.opened.then(() => content));
  await save(server, { name: 'inner', steps: [step('say', 'Old {{input.n}}')] });
  const outer = await save(server, {
    steps: [
      step('first', [1, 2]),
      { id: 'each', pipeline: 'inner', forEach: '{{first.response.content}}', input: { n: '{{item}}' } },
    ],
  });
  const started = await outer.start();
  await save(server, { name: 'inner', steps: [step('say', 'New')] });
  expect((await server.request('DELETE', `/v1/pipelines/${outer.name}`)).status).toBe(204);
  hold.open();

  expect((await ended(server, started)).output).toEqual(['Old 1', 'Old 2']);
  const { runs } = await server.get('/v1/runs?pipeline=inner&status=completed');
  expect(runs.map(({ parentId }) => parentId)).toEqual([started.id, started.id]);
  const described = await (await server.temporal()).workflow.getHandle(runs[1].workflowId).describe();
  expect([described.type, described.parentExecution.workflowId]).toEqual(['pipeline', started.workflowId]);
  expect((await server.request('POST', `/v1/pipelines/${outer.name}/runs`)).status).toBe(404);
  expect((await (await save(server, { steps: [{ id: 'a', pipeline: 'unsaved' }] })).run()).error).toContain(
    'There is no pipeline "unsaved"',
  );
});

test('in random graphs, each step runs once, and only after its dependencies', async () => {
  const log = [];
  const { step } = await remoteAgent(server, async ([id, turns]) => {
    log.push(`start ${id}`);
    for (let turn = 0; turn < turns * 20; turn++) await nextTurn();
    log.push(`end ${id}`);
    return id;
  });
  const node = fc.record({
    needs: fc.array(fc.nat(), { maxLength: 3 }),
    byTemplate: fc.boolean(),
    turns: fc.nat(5),
    place: fc.nat(),
  });
  const property = fc.asyncProperty(fc.array(node, { minLength: 3, maxLength: 9, size: 'max' }), async (nodes) => {
    log.length = 0;
    const graph = nodes.map((each, index) => ({
      ...each,
      id: `s${index}`,
      needs: index === 0 ? [] : each.needs.map((need) => `s${need % index}`),
    }));
    const steps = graph
      .toSorted((a, b) => a.place - b.place)
      .map(({ id, needs, byTemplate, turns }) =>
        byTemplate
          ? step(id, [id, turns, ...needs.map((need) => `{{${need}.response.content}}`)])
          : step(id, [id, turns], { dependsOn: needs }),
      );
    expect((await (await save(server, { steps })).run()).output).toBe(steps.at(-1).id);
    for (const { id, needs } of graph) {
      expect(log.filter((line) => line === `start ${id}`)).toHaveLength(1);
      for (const need of needs) expect(log.indexOf(`end ${need}`)).toBeLessThan(log.indexOf(`start ${id}`));
    }
  });
  await fc.assert(property, { seed: 11, numRuns: 8 });
});
