import { setTimeout as sleep } from 'node:timers/promises';
import type { RunInfo } from 'evercrew/swarm';
import { Agent } from 'evercrew/swarm';
import type { Server } from '../../scripts/harness/server.ts';
import { interleave, type Measure, timeMs } from '../measure.ts';
import { residentBytes } from './memory.ts';

const WIDE = 10_000;
const LOOK_MS = 500;

/** A server with a pipeline that asks a remote agent to double each number of its input. */
async function prepare(server: Server) {
  const agent = new Agent({ name: 'doubler', orchestratorUrl: server.url });
  let handled = 0;
  agent.registerDefaultTaskHandler<{ n: number }>(({ n }) => {
    handled++;
    return n * 2;
  });
  await agent.connect();
  await server.put('/v1/pipelines/double', {
    steps: [{ id: 'each', agent: 'doubler', forEach: '{{input}}', task: { n: '{{item}}' } }],
  });

  async function run(items: number, onLook?: (handled: number) => void): Promise<void> {
    const input = Array.from({ length: items }, (_, n) => n);
    const { id } = await server.post<RunInfo>('/v1/pipelines/double/runs', { input });
    // The last few are awaited by one request, which must not outlast the harness's patience.
    for (handled = 0; handled < items - 100; await sleep(LOOK_MS)) {
      if ((await server.get<RunInfo>(`/v1/runs/${id}`)).status !== 'running') break;
      onLook?.(handled);
    }
    const { output, error } = await server.get<RunInfo>(`/v1/runs/${id}?wait=true`);
    if (String(output) !== String(input.map((n) => n * 2)))
      throw new Error(`A measured run went wrong. ${error ?? ''}`);
  }
  return { run, close: () => agent.disconnect() };
}

/** The time that one item takes, in a narrow fan-out and in one ten times as wide. */
export const fanOut: Measure = async (rig, rounds) => {
  const { run, close } = await prepare(await rig.serve());
  const perItem = (items: number) => async () => (await timeMs(() => run(items))) / items;
  await run(300);
  const { wide, narrow } = await interleave(Math.min(rounds, 3), { narrow: perItem(100), wide: perItem(1000) });
  await close();
  const baseline = { title: 'of 100', samples: narrow };
  return [
    { title: 'An item of a fan-out of 1,000', unit: 'ms', samples: wide, baseline, target: { timesBaseline: 1.3 } },
  ];
};

/** The resident memory of the server and Temporal, late in one very wide run and early in it. */
export const wideRun: Measure = async (rig) => {
  const sandbox = rig.sandbox();
  const server = await rig.serve(sandbox);
  const { run, close } = await prepare(server);
  const looks: { handled: number; own: number; temporal: number }[] = [];
  const ms = await timeMs(() =>
    run(WIDE, (handled) =>
      looks.push({ handled, own: residentBytes(server.program.pid), temporal: residentBytes(sandbox.temporalPid) }),
    ),
  );
  await close();

  const megabytes = (whose: 'own' | 'temporal', from: number) =>
    looks.filter(({ handled }) => handled >= from && handled < from + WIDE / 5).map((look) => look[whose] / 1e6);
  const memory = (title: string, whose: 'own' | 'temporal') => ({
    title: `${title} memory, items 8,000 to 10,000`,
    unit: 'MB' as const,
    samples: megabytes(whose, 0.8 * WIDE),
    baseline: { title: 'items 2,000 to 4,000', samples: megabytes(whose, 0.2 * WIDE) },
  });
  return [
    { title: 'An item of a fan-out of 10,000', unit: 'ms', samples: [ms / WIDE] },
    { ...memory("evercrew's", 'own'), target: { timesBaseline: 1.2 } },
    memory("Temporal's", 'temporal'),
  ];
};
