import { execFileSync } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Sandbox } from '../../scripts/harness/sandbox.ts';
import type { Server } from '../../scripts/harness/server.ts';
import { ONE_TOOL_ROUND, overHttp } from '../contenders.ts';
import { BARE_WORKER, interleave, type Measure } from '../measure.ts';
import type { Rig } from '../rig.ts';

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

/** A process keeps memory that it has once used, so each sample needs a new one. */
export async function withServer<T>(rig: Rig, sandbox: Sandbox, use: (server: Server) => Promise<T>): Promise<T> {
  const server = await rig.serve(sandbox);
  await server.post(`/v1/chats/${await newChat(server)}/messages?wait=true`, { text: 'Warm up.' });
  return use(server).finally(() => server.program.kill('SIGTERM'));
}

/** How far the server's resident memory rises at its highest, in MB. */
export async function addedMemory(server: Server, work: () => Promise<unknown>, lookMs = 200): Promise<number> {
  const look = () => residentBytes(server.program.pid);
  const before = look();
  let highest = before;
  const timer = setInterval(() => {
    highest = Math.max(highest, look());
  }, lookMs);
  await work().finally(() => clearInterval(timer));
  return (Math.max(highest, look()) - before) / 1e6;
}

export async function newChat(server: Server): Promise<string> {
  return (await server.post<{ id: string }>('/v1/chats', { agent: 'bench' })).id;
}

export function residentBytes(pid: number | undefined): number {
  if (!pid) throw new Error('A process to be measured is not running.');
  return Number(execFileSync('ps', ['-o', 'rss=', '-p', String(pid)], { encoding: 'utf8' })) * 1024;
}
