import { setTimeout as sleep } from 'node:timers/promises';
import type { PipelineDefinition } from 'evercrew/swarm';
import type { RunRecord } from '../ledger.ts';
import { times } from '../random.ts';
import { HOSTED, promptOf } from '../script.ts';
import { until } from '../until.ts';
import { jobEnded } from './person.ts';
import type { Story } from './stage.ts';

export const PIPELINES: PipelineDefinition[] = [
  { name: 'inner', steps: [{ id: 'only', agent: 'south', task: '{{input.id}}-nested' }] },
  {
    name: 'outer',
    steps: [
      { id: 'first', agent: 'north', task: '{{input.id}}-first' },
      { id: 'each', dependsOn: ['first'], agent: HOSTED, forEach: '{{input.tasks}}', concurrency: 2, task: '{{item}}' },
      { id: 'nested', dependsOn: ['first'], pipeline: 'inner', input: { id: '{{input.id}}' } },
      { id: 'last', dependsOn: ['each', 'nested'], agent: 'south', task: '{{input.id}}-last' },
    ],
  },
];

export function finalStatusOfRun({ reader }: RunRecord) {
  return reader.named('RunStatusChanged').find(({ data }) => data.status !== 'running')?.data.status;
}

/** A run with remote steps, a fan-out of jobs and a nested run. Some are cancelled. */
export const pipeline: Story = async ({ client, ledger }, id, random) => {
  const items = times(random.between(1, 3), (index) =>
    ledger.scripts.job(random, `${id}-i${index}`, { mayCancel: false }),
  );
  const cancelMs = random.chance(20) ? random.between(0, 2000) : undefined;
  const input = { id, tasks: items.map(promptOf) };
  await client.postTwice('/v1/pipelines/outer/runs', { id, input });
  const run: RunRecord = { id, items, reader: client.follow(`/v1/runs/${id}/events`) };
  ledger.runs.push(run);
  if (cancelMs !== undefined) {
    await sleep(cancelMs);
    run.cancel = 'asked';
    if (await client.offer(`/v1/runs/${id}/cancel`)) run.cancel = 'accepted';
  }
  if ((await until(() => finalStatusOfRun(run))) === 'completed') {
    await Promise.all(items.map((item) => jobEnded(ledger, item)));
  }
  run.reader.close();
};
