import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import type { ChatInfo, JobInfo } from 'evercrew';
import type { Server } from '../../scripts/harness/server.ts';
import { type Chat, ONE_TOOL_ROUND, overHttp, PLAIN } from '../contenders.ts';
import { type Figure, type Measure, SETTLE_MS, timeMs, timeSeconds } from '../measure.ts';
import type { Rig } from '../rig.ts';
import { median } from '../statistics.ts';

const CLIENTS = 20;
const WARM_UP_TURNS = 20;
const SAMPLES = 20;
const LOOK_MS = 250;
/** Every open call sends one heartbeat in this time, and Temporal looks once at its timeout. */
const HEARTBEAT_SECONDS = 120;
const AT_REST_SECONDS = 15;
const HEAVY = { agent: 'bench', user: 'heavy' };

export const messageFlood: Measure = (rig) =>
  besideFlood(rig, '2,000 messages over 400 chats', async (server) => {
    const chats = await many(400, () => server.post<ChatInfo>('/v1/chats', HEAVY));
    const pathOf = (index: number) => `/v1/chats/${chats[index % chats.length]?.id}`;
    await many(2000, (index) => server.post(`${pathOf(index)}/messages`, { text: PLAIN.text }));
    for (const index of chats.keys())
      while ((await server.get<ChatInfo>(pathOf(index))).status !== 'idle') await sleep(LOOK_MS);
  });

export const jobFlood: Measure = (rig) =>
  besideFlood(rig, '500 jobs at once', async (server) => {
    const jobs = await many(500, () => server.post<JobInfo>('/v1/jobs', { ...HEAVY, task: ONE_TOOL_ROUND.text }));
    for (const { id } of jobs)
      while ((await server.get<JobInfo>(`/v1/jobs/${id}`)).status !== 'completed') await sleep(LOOK_MS);
  });

/** Model calls that have begun to reply, and then say nothing more. */
export const heldCalls: Measure = async (rig) => {
  const sandbox = rig.sandbox();
  const server = await rig.serve(sandbox);
  const { chat, idle } = await bystander(server);
  const cores = (seconds: number) => coresUsed([server.program.pid, sandbox.temporalPid], seconds);
  const hold = (from: number) =>
    many(500, (index) => server.post('/v1/jobs', { ...HEAVY, task: `stall held-${from + index}` })).then(async () => {
      while (new Set(rig.model.output.match(/stalled held-\d+/g)).size < from + 500) await sleep(LOOK_MS);
    });
  const atRest = await cores(AT_REST_SECONDS);
  await hold(0);
  const turns = await timeTurns(chat, (taken) => taken < SAMPLES);
  await hold(500);
  return [
    ...turnFigures('500 model calls held open', turns, idle),
    {
      title: 'CPU with 1,000 calls held open, Temporal included',
      unit: 'cores',
      samples: [await cores(HEARTBEAT_SECONDS)],
      baseline: { title: 'with none', samples: [atRest] },
      target: { atMost: 0.2 },
    },
  ];
};

export const restartAfterBurst: Measure = async (rig) => {
  const figures: Figure[] = [];
  for (const count of [1000, 4000]) {
    const sandbox = rig.sandbox();
    const first = await rig.serve(sandbox);
    const restart = async (server: Server) => {
      await server.program.kill('SIGTERM');
      const next = await rig.serve(sandbox);
      return { next, turns: await timeTurns(await overHttp(next, 'other')(), (taken) => taken < SAMPLES) };
    };
    // A new process's first turns are slow with no load too, so the baseline follows a restart as well.
    const quiet = await restart(first);
    await many(count, () => quiet.next.post('/v1/chats', HEAVY));
    const { next, turns } = await restart(quiet.next);
    await next.program.kill('SIGTERM');
    figures.push(...turnFigures(`a restart after ${count.toLocaleString('en')} new chats`, turns, quiet.turns));
  }
  return figures;
};

async function besideFlood(rig: Rig, title: string, flood: (server: Server) => Promise<void>): Promise<Figure[]> {
  const server = await rig.serve();
  const { chat, idle } = await bystander(server);
  let isOver = false;
  const [seconds, turns] = await Promise.all([
    timeSeconds(() => flood(server)).finally(() => {
      isOver = true;
    }),
    timeTurns(chat, () => !isOver, 1000),
  ]);
  return [...turnFigures(title, turns, idle), { title: 'That flood drains in', unit: 's', samples: [seconds] }];
}

async function bystander(server: Server): Promise<{ chat: Chat; idle: number[] }> {
  const chat = await overHttp(server, 'other')();
  await timeTurns(chat, (taken) => taken < WARM_UP_TURNS, 0);
  return { chat, idle: await timeTurns(chat, (taken) => taken < SAMPLES) };
}

async function timeTurns(chat: Chat, goesOn: (taken: number) => boolean, pauseMs = SETTLE_MS): Promise<number[]> {
  const samples: number[] = [];
  for (; goesOn(samples.length); await sleep(pauseMs)) samples.push(await timeMs(() => chat.takeTurn(ONE_TOOL_ROUND)));
  return samples;
}

function turnFigures(load: string, samples: number[], idle: number[]): Figure[] {
  const baseline = { title: 'idle', samples: idle };
  return [
    { title: `Another user's turn beside ${load}`, unit: 'ms', samples, baseline, target: { timesBaseline: 3 } },
    {
      title: 'The worst of those turns',
      unit: 'ms',
      samples: [Math.max(...samples)],
      baseline: { title: 'idle', samples: [median(idle)] },
      target: { timesBaseline: 10 },
    },
  ];
}

/** Several clients share the requests, and each sends its next as soon as it has an answer. */
async function many<T>(count: number, request: (index: number) => Promise<T>): Promise<T[]> {
  const replies: T[] = [];
  let next = 0;
  const client = async () => {
    for (let index = next++; index < count; index = next++) replies[index] = await request(index);
  };
  await Promise.all(Array.from({ length: CLIENTS }, client));
  return replies;
}

/** It reads `/proc`, so it works only on Linux. */
async function coresUsed(pids: (number | undefined)[], seconds: number): Promise<number> {
  const ticksASecond = Number(execFileSync('getconf', ['CLK_TCK'], { encoding: 'utf8' }));
  const ticks = () =>
    pids
      .flatMap((pid) =>
        readFileSync(`/proc/${pid}/stat`, 'utf8')
          .replace(/^.*\) /s, '')
          .split(' ')
          .slice(11, 13),
      )
      .reduce((sum, field) => sum + Number(field), 0);
  const before = ticks();
  await sleep(seconds * 1000);
  return (ticks() - before) / ticksASecond / seconds;
}
