import { fileURLToPath } from 'node:url';
import { postgresBin } from '../../scripts/harness/postgres.ts';
import type { Server } from '../../scripts/harness/server.ts';
import { startServices } from '../../scripts/harness/services.ts';
import { type Chat, ONE_TOOL_ROUND, overHttp } from '../contenders.ts';
import { type Measure, timeSeconds } from '../measure.ts';
import type { Rig } from '../rig.ts';

const CHATS = 30;
const TURNS_A_CHAT = 3;
const DELAY_PROGRAM = fileURLToPath(new URL('../programs/delay.js', import.meta.url));

/** Turns a second on a Postgres that is 5 ms away. The baseline goes through the same relay, with no delay. */
export const farPostgres: Measure = async (rig, rounds) => {
  if (!postgresBin) {
    console.error('Skipped: far-postgres. Install Postgres, so that initdb is on PATH.');
    return [];
  }
  const { env } = await startServices(rig.sandbox(), { fsync: true });
  const near = { title: 'no delay', samples: await rates(rig, env, { roundTripMs: 0, replicas: 1, rounds }) };
  const far = await rates(rig, env, { roundTripMs: 5, replicas: 1, rounds });
  const two = await rates(rig, env, { roundTripMs: 5, replicas: 2, rounds });
  return [
    {
      title: `${CHATS} chats on Postgres 5 ms away`,
      unit: 'turns/s',
      samples: far,
      baseline: near,
      target: { atLeastTimesBaseline: 0.7 },
    },
    { title: 'The same with two replicas', unit: 'turns/s', samples: two, baseline: { title: 'one', samples: far } },
  ];
};

async function rates(rig: Rig, env: NodeJS.ProcessEnv, setUp: Record<'roundTripMs' | 'replicas' | 'rounds', number>) {
  const { pathname, searchParams } = new URL(String(env.EVERCREW_DATABASE_URL).replace('@/', '@host/'));
  const socket = `${searchParams.get('host')}/.s.PGSQL.${searchParams.get('port')}`;
  const port = await rig
    .sandbox()
    .node(DELAY_PROGRAM, socket, String(setUp.roundTripMs))
    .printed(/\d+(?=\.)/);
  const EVERCREW_DATABASE_URL = `postgres://test@127.0.0.1:${port}${pathname}`;
  const servers: Server[] = [];
  while (servers.length < setUp.replicas) servers.push(await rig.serve(rig.sandbox({ ...env, EVERCREW_DATABASE_URL })));
  const chats: Chat[] = [];
  while (chats.length < CHATS) chats.push(await overHttp(servers[chats.length % servers.length] as Server)());

  const talk = async (chat: Chat, turns: number) => {
    for (let turn = 0; turn < turns; turn++) await chat.takeTurn(ONE_TOOL_ROUND);
  };
  const rate = async (turns: number) =>
    (CHATS * turns) / (await timeSeconds(() => Promise.all(chats.map((chat) => talk(chat, turns)))));
  // This one only warms up.
  await rate(1);
  const samples: number[] = [];
  while (samples.length < setUp.rounds) samples.push(await rate(TURNS_A_CHAT));
  await Promise.all(servers.map((server) => server.program.kill('SIGTERM')));
  return samples;
}
