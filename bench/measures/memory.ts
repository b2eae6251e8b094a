import { execFileSync } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { ONE_TOOL_ROUND, overHttp } from '../contenders.ts';
import { BARE_WORKER, interleave, type Measure } from '../measure.ts';

const IDLE_MS = 5000;

/** The resident memory of the server and its Temporal together, after one turn and a rest. */
export const memory: Measure = async (rig, rounds) => {
  const sandbox = rig.sandbox();

  const { evercrew, bare } = await interleave(rounds, {
    async evercrew() {
      const server = await rig.serve(sandbox);
      const chat = await overHttp(server)();
      await chat.takeTurn(ONE_TOOL_ROUND);
      await sleep(IDLE_MS);
      const bytes = residentBytes(server.program.pid) + residentBytes(sandbox.temporalPid);
      await server.program.kill('SIGTERM');
      return bytes / 1e6;
    },
    bare: async () => Number(await rig.run('load-worker.js')) / 1e6,
  });
  const baseline = { title: BARE_WORKER, samples: bare };
  return [
    { title: 'Idle memory, Temporal included', unit: 'MB', samples: evercrew, baseline, target: { atMost: 600 } },
  ];
};

export function residentBytes(pid: number | undefined): number {
  if (!pid) throw new Error('A process to be measured is not running.');
  return Number(execFileSync('ps', ['-o', 'rss=', '-p', String(pid)], { encoding: 'utf8' })) * 1024;
}
