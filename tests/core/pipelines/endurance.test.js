import { rmSync } from 'node:fs';
import { finishes, stalls } from 'evercrew/testing';
import { expect, test } from 'vitest';
import { ended, remoteAgent, runWhere, save } from '../../support/pipelines.js';
import { sparePort } from '../../support/ports.js';
import { until } from '../../support/processes.js';
import { startServer } from '../../support/server.js';
import { gate } from '../../support/stage.js';

const range = (length) => Array.from({ length }, (_, index) => index);

test.each(['kill -9 of everything', "the loss of Temporal's data too"])(
  'after %s in mid-run, no finished step or item is redone',
  async (fault) => {
    const port = await sparePort();
    const server = await startServer({ flags: ['--port', String(port)] });
    const { stage, folder } = server;
    const hold = gate();
    const { step, asked } = await remoteAgent(server, (content) =>
      content >= 4 ? hold.opened.then(() => content) : content,
    );
    const plays = [stage.play(finishes('Early.')), stage.play(stalls(), finishes('Late.'))];
    await save(server, {
      name: 'inner',
      steps: [{ id: 'jobs', agent: 'plain', task: '{{item}}', forEach: plays.map(({ text }) => text), concurrency: 1 }],
    });
    await save(server, { name: 'yearly', steps: [step('a', 'never')], schedule: { cron: '0 0 1 1 * 2099' } });
    const steps = [
      step('first', 'first'),
      step('each', '{{item}}', { dependsOn: ['first'], forEach: range(10), concurrency: 3 }),
      { id: 'nested', pipeline: 'inner' },
      step('last', { numbers: '{{each.response.content}}', texts: '{{nested.response.content}}' }),
    ];
    const started = await (await save(server, { steps })).start();
    await runWhere(server, started, ({ steps }) => steps.each.progress?.completed === 4);
    await until(() => plays[1].requests.length);

    await server.process.kill('SIGKILL');
    await folder.killTemporal();
    if (fault.includes('loss')) rmSync(`${folder.dataDir}/temporal`, { recursive: true });
    hold.open();
    // On Postgres, a new Temporal is refused until the killed process has been silent for a while.
    const unlessTooEarly = (error) =>
      /Other processes are running this store/.test(error.message) ? false : Promise.reject(error);
    await until(() => server.start().catch(unlessTooEarly));

    const output = { numbers: range(10), texts: ['Early.', 'Late.'] };
    expect(await ended(server, started)).toMatchObject({ status: 'completed', output });
    expect(asked).toEqual(['first', ...range(10), output]);
    expect(plays.map(({ requests }) => requests.length)).toEqual([1, 2]);
    const { workflow, schedule } = await server.temporal();
    await expect
      .poll(async () => (await workflow.count("TaskQueue = 'evercrew' AND ExecutionStatus = 'Running'")).count)
      .toBe(0);
    await expect
      .poll(() =>
        schedule
          .getHandle('pipeline:yearly')
          .describe()
          .catch(() => {}),
      )
      .toBeDefined();
  },
);

test('a wide run continues as new, and megabytes between its steps stay out of history', async () => {
  const server = await startServer({
    module: false,
    env: { EVERCREW_MAX_HISTORY_EVENTS: '100', EVERCREW_MAX_STEP_BYTES: '10000000' },
  });
  const big = 'x'.repeat(5_000_000);
  const { step, asked } = await remoteAgent(server, (content) =>
    content === 'make' ? big : (content.length ?? content),
  );
  const steps = [
    step('make', 'make'),
    step('measure', '{{make.response.content}}'),
    step('glutton', ['{{make.response.content}}', '{{make.response.content}}'], { onError: 'continue' }),
    step('each', '{{item}}', { dependsOn: ['measure'], forEach: '{{input}}', concurrency: 70 }),
  ];
  const run = await (await save(server, { steps })).run(range(80));
  expect([run.output, run.steps.measure.response.content, asked.length]).toEqual([range(80), big.length, 82]);
  expect(run.steps.glutton.error).toContain('over the limit of 10000000 (EVERCREW_MAX_STEP_BYTES)');

  const { workflow } = await server.temporal();
  await workflow.getHandle(run.workflowId).result();
  await expect.poll(async () => (await workflow.count("ExecutionStatus = 'Completed'")).count).toBe(83);
  const sizes = { pipeline: [], request: [] };
  for await (const { type, historySize } of workflow.list()) sizes[type].push(historySize);
  expect(sizes.pipeline.length).toBeGreaterThan(1);
  expect([Math.max(...sizes.pipeline) < 300_000, Math.max(...sizes.request) < 10_000]).toEqual([true, true]);
});
