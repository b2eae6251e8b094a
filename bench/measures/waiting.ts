import { setTimeout as sleep } from 'node:timers/promises';
import type { JobInfo } from 'evercrew';
import type { Server } from '../../scripts/harness/server.ts';
import { interleave, type Measure, SETTLE_MS, timeMs } from '../measure.ts';
import { REST_MS, sampler } from './idle.ts';
import { residentBytes } from './memory.ts';

const CALLS = 10_000;
const CLIENTS = 20;
const WARM_UP_TURNS = 20;
const SAMPLES_A_ROUND = 8;
const LOOK_MS = 500;

/** What parked calls cost a server, beside a second server that has none, and how soon a notification wakes one. */
export const waiting: Measure = async (rig, rounds) => {
  const [sandbox, emptySandbox] = [rig.sandbox(), rig.sandbox()];
  const [server, emptyServer] = [await rig.serve(sandbox), await rig.serve(emptySandbox)];
  const samplers = { crowded: await sampler(server), empty: await sampler(emptyServer) };
  await interleave(WARM_UP_TURNS, samplers);

  const jobs: string[] = [];
  const client = async () => {
    for (let count = 0; count < CALLS / CLIENTS; count++) jobs.push(await park(server));
  };
  await Promise.all(Array.from({ length: CLIENTS }, client));
  await sleep(REST_MS);
  const extra = (own?: number, other?: number) => [(residentBytes(own) - residentBytes(other)) / 1e6];
  const memory = extra(server.program.pid, emptyServer.program.pid);
  const temporalMemory = extra(sandbox.temporalPid, emptySandbox.temporalPid);
  const turns = await interleave(rounds * SAMPLES_A_ROUND, samplers);
  // The oldest jobs, whose workflows have long left the worker's cache.
  const wakes = await interleave(rounds * SAMPLES_A_ROUND, {
    crowded: () => timeWake(server, jobs.shift() ?? ''),
    empty: async () => timeWake(emptyServer, await park(emptyServer)),
  });

  const baseline = (samples: number[]) => ({ title: 'on an empty server', samples });
  return [
    { title: '10,000 waiting calls: extra memory', unit: 'MB', samples: memory, target: { atMost: 100 } },
    { title: "Temporal's extra memory for them", unit: 'MB', samples: temporalMemory },
    {
      title: 'A plain turn among them',
      unit: 'ms',
      samples: turns.crowded,
      baseline: baseline(turns.empty),
      target: { timesBaseline: 1.3 },
    },
    {
      title: 'A notification wakes one of them',
      unit: 'ms',
      samples: wakes.crowded,
      baseline: baseline(wakes.empty),
      target: { atMost: 250 },
    },
  ];
};

/** Starts a job, and resolves with its id once its call is parked. */
async function park(server: Server): Promise<string> {
  const { id } = await server.post<JobInfo>('/v1/jobs', { agent: 'patient', task: 'call wait_a_week' });
  do await sleep(LOOK_MS);
  while ((await server.get<JobInfo>(`/v1/jobs/${id}`)).waitingFor?.reason !== 'notification');
  return id;
}

async function timeWake(server: Server, job: string): Promise<number> {
  await sleep(SETTLE_MS);
  const woken = server.program.printed(new RegExp(`woken ${job}`));
  const ms = await timeMs(() => Promise.all([server.post('/v1/agents/patient/notify', { key: `go:${job}` }), woken]));
  await server.get(`/v1/jobs/${job}?wait=true`);
  return ms;
}
