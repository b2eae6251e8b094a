import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { Agent } from 'evercrew/swarm';
import WebSocket from 'ws';
import type { Server } from '../../scripts/harness/server.ts';
import { overHttp, PLAIN } from '../contenders.ts';
import { interleave, type Measure, SETTLE_MS, timeMs, timeSeconds } from '../measure.ts';
import type { Rig } from '../rig.ts';
import { residentBytes } from './memory.ts';

const MESSAGES = 10_000;
const IN_FLIGHT = 500;
const MESSAGE = { type: 'note', recipient: 'reader', content: 'x'.repeat(200) };
const AGENTS = 1000;

async function connect({ url }: Server, ...names: string[]): Promise<Agent[]> {
  const agents = names.map((name) => new Agent({ name, orchestratorUrl: url, connectTimeoutMs: 60_000 }));
  await Promise.all(agents.map((agent) => agent.connect()));
  return agents;
}

const disconnect = (agents: Agent[]) => Promise.all(agents.map((agent) => agent.disconnect()));

/** One-way messages from one agent to another, until the last has been stored and heard. */
export const mail: Measure = async (rig, rounds) => {
  const agents = await connect(await rig.serve(), 'writer', 'reader');
  const [writer, reader] = agents as [Agent, Agent];
  const relay = await connectToRelay(rig);

  async function rate(source: NodeJS.EventEmitter, send: () => Promise<unknown>): Promise<number> {
    const heard = new Promise((resolve) => {
      let count = 0;
      source.removeAllListeners('message').on('message', () => ++count === MESSAGES && resolve(count));
    });
    const lane = async () => {
      for (let sent = 0; sent < MESSAGES / IN_FLIGHT; sent++) await send();
    };
    return MESSAGES / (await timeSeconds(() => Promise.all([heard, ...Array.from({ length: IN_FLIGHT }, lane)])));
  }
  const samplers = {
    evercrew: () => rate(reader as unknown as NodeJS.EventEmitter, () => writer.send(MESSAGE)),
    bare: () => rate(relay.reader, () => new Promise((sent) => relay.writer.send(JSON.stringify(MESSAGE), sent))),
  };
  await interleave(1, samplers);
  const { evercrew, bare } = await interleave(rounds, samplers);
  await disconnect(agents);
  const baseline = { title: 'a bare relay', samples: bare };
  return [
    { title: 'Stored one-way messages', unit: 'messages/s', samples: evercrew, baseline, target: { atLeast: 2000 } },
  ];
};

/** A request to a remote agent until its reply, beside a plain chat turn on the same server. */
export const request: Measure = async (rig, rounds) => {
  const server = await rig.serve();
  const agents = await connect(server, 'caller', 'callee');
  const [caller, callee] = agents as [Agent, Agent];
  callee.registerDefaultTaskHandler(() => 'Done.');
  const chat = await overHttp(server)();
  const settled = (work: () => Promise<unknown>) => () => sleep(SETTLE_MS).then(() => timeMs(work));
  const samplers = {
    evercrew: settled(() => caller.requestAgentTask('callee', {})),
    turn: settled(() => chat.takeTurn(PLAIN)),
  };
  await interleave(10, samplers);
  const { evercrew, turn } = await interleave(rounds * 8, samplers);
  await disconnect(agents);
  const baseline = { title: 'a plain chat turn', samples: turn };
  return [{ title: 'A request and its reply', unit: 'ms', samples: evercrew, baseline, target: { timesBaseline: 2 } }];
};

/** How much the server's resident memory grows when agents connect and each gets a broadcast. */
export const agents: Measure = async (rig, rounds) => {
  const { evercrew } = await interleave(rounds, {
    async evercrew() {
      const server = await rig.serve();
      await sleep(1000);
      const before = residentBytes(server.program.pid);
      const all = await connect(server, ...Array.from({ length: AGENTS }, (_, index) => `agent-${index}`));
      const heard = all.slice(1).map((agent) => new Promise((resolve) => agent.once('message', resolve)));
      await Promise.all([all[0]?.send({ type: 'broadcast' }), ...heard]);
      const growth = residentBytes(server.program.pid) - before;
      await disconnect(all);
      await server.program.kill('SIGTERM');
      return growth / 1e6;
    },
  });
  return [{ title: 'Extra memory for 1,000 connected agents', unit: 'MB', samples: evercrew, target: { atMost: 200 } }];
};

async function connectToRelay(rig: Rig): Promise<{ writer: WebSocket; reader: WebSocket }> {
  const program = rig.sandbox().node(fileURLToPath(new URL('../programs/relay.js', import.meta.url)));
  const url = await program.printed(/ws:\S+(?=\n)/);
  const [writer, reader] = [new WebSocket(url), new WebSocket(url)];
  await Promise.all([once(writer, 'open'), once(reader, 'open')]);
  return { writer, reader };
}
