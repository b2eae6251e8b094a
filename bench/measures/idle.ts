import { setTimeout as sleep } from 'node:timers/promises';
import type { ChatInfo } from 'evercrew';
import { EventLog } from '../../scripts/harness/events.ts';
import type { Server } from '../../scripts/harness/server.ts';
import { overHttp, PLAIN } from '../contenders.ts';
import { interleave, type Measure, SETTLE_MS, timeMs } from '../measure.ts';
import { residentBytes } from './memory.ts';

const CHATS = 10_000;
const STREAMS = 1000;
const CLIENTS = 10;
const WARM_UP_TURNS = 20;
const TURNS_A_ROUND = 8;
const LOOK_MS = 5000;
/** V8 and Go give memory back only when they next collect, which at rest takes Go two minutes. */
export const REST_MS = 180_000;
const DAY_MS = 24 * 3600_000;
const TASK_KINDS = { workflow: 1, activity: 2 };

/** What idle chats and open event streams cost a server, beside a second server that has none. */
export const idle: Measure = async (rig, rounds) => {
  // The same on any machine: those of the chats that get a workflow keep it throughout.
  const sandbox = rig.sandbox({ EVERCREW_CHAT_IDLE_MS: String(DAY_MS) });
  const server = await rig.serve(sandbox);
  const emptySandbox = rig.sandbox();
  const emptyServer = await rig.serve(emptySandbox);
  const samplers = { crowded: await sampler(server), empty: await sampler(emptyServer) };
  const extraMemory = () => {
    const own = residentBytes(server.program.pid) - residentBytes(emptyServer.program.pid);
    const temporal = residentBytes(sandbox.temporalPid) - residentBytes(emptySandbox.temporalPid);
    return { own: [own / 1e6], both: [(own + temporal) / 1e6] };
  };
  await interleave(WARM_UP_TURNS, samplers);

  const chats = await openChats(server);
  const logs: EventLog[] = [];
  for (const { id } of chats.slice(0, STREAMS)) {
    const log = new EventLog();
    await log.connect(`${server.url}/v1/chats/${id}/events`);
    logs.push(log);
  }
  await catchUp(server);
  const fresh = extraMemory();
  await sleep(REST_MS);
  const rested = extraMemory();
  const { crowded, empty } = await interleave(rounds * TURNS_A_ROUND, samplers);

  // The oldest stream must still be live.
  await server.post(`/v1/chats/${chats[0]?.id}/messages`, { text: PLAIN.text });
  await logs[0]?.find('end');
  for (const log of logs) log.close();

  const target = { atMost: 300 };
  return [
    { title: '10,000 idle chats and 1,000 streams: extra memory', unit: 'MB', samples: rested.own, target },
    { title: 'The same, Temporal included', unit: 'MB', samples: rested.both, target },
    { title: 'The same, straight after opening them', unit: 'MB', samples: fresh.both, target },
    {
      title: 'A plain turn among them',
      unit: 'ms',
      samples: crowded,
      baseline: { title: 'on an empty server', samples: empty },
      target: { timesBaseline: 1.3 },
    },
  ];
};

export async function sampler(server: Server): Promise<() => Promise<number>> {
  const chat = await overHttp(server)();
  return () => sleep(SETTLE_MS).then(() => timeMs(() => chat.takeTurn(PLAIN)));
}

/** Chats are accepted faster than their workflows start. */
function catchUp(server: Server): Promise<void> {
  return server.withTemporal(async ({ workflowService, options: { namespace } }) => {
    const backlog = async (taskQueueType: number) => {
      const queue = { namespace, taskQueue: { name: 'evercrew' }, taskQueueType, reportStats: true };
      const { stats } = await workflowService.describeTaskQueue(queue);
      if (!stats) throw new Error('Temporal does not tell its backlog.');
      return Number(stats.approximateBacklogCount);
    };
    do await sleep(LOOK_MS);
    while ((await Promise.all(Object.values(TASK_KINDS).map(backlog))).some((count) => count > 0));
  });
}

async function openChats(server: Server): Promise<ChatInfo[]> {
  const chats: ChatInfo[] = [];
  const client = async () => {
    for (let count = 0; count < CHATS / CLIENTS; count++)
      chats.push(await server.post('/v1/chats', { agent: 'bench' }));
  };
  await Promise.all(Array.from({ length: CLIENTS }, client));
  return chats;
}
