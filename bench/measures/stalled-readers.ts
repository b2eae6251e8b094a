import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { type IncomingMessage, request } from 'node:http';
import { finished } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Server } from '../../scripts/harness/server.ts';
import { type Figure, interleave, type Measure, timeSeconds } from '../measure.ts';
import { addedMemory, newChat, withServer } from './memory.ts';

const READERS = 100;
const CHAT_MB = 12;
const REPLY_MB = 8;
const MB_PER_SECOND = 2;
const STALL_MS = 5000;
const MEMORY_TARGET = { atMost: 100 };

/** Resolves once the headers have come. The body stays unread, so the reader stalls. */
type Open = (server: Server, chat: string) => Promise<IncomingMessage>;

const events: Open = (server, chat) => open(`${server.url}/v1/chats/${chat}/events`);
const exported: Open = (server, chat) => open(`${server.url}/v1/chats/${chat}/export`);
const feed: Open = (server, chat) => open(`${server.url}/v1/feed?chats=${chat}`);
const completion: Open = (server, chat) => askFor(REPLY_MB, server, chat, { stream: true });

/** The memory that stalled readers of a long chat add to a server that has just started. */
export const stalledChat: Measure = async (rig, rounds) => {
  const sandbox = rig.sandbox();
  const chat = await withServer(rig, sandbox, async (server) => {
    const id = await newChat(server);
    for (let turn = 0; turn < CHAT_MB; turn++)
      await server.post(`/v1/chats/${id}/messages?wait=true`, { text: 'write 1' });
    return id;
  });
  const sampler = (reader: Open) => () =>
    withServer(rig, sandbox, (server) =>
      addedMemory(server, () => whileStalled(server, chat, reader, () => sleep(STALL_MS))),
    );
  const samples = await interleave(rounds, { streams: sampler(events), exports: sampler(exported) });
  return Object.entries(samples).map(([name, samples]) => ({
    title: `Memory for ${READERS} stalled ${name} of a ${CHAT_MB} MB chat`,
    unit: 'MB',
    samples,
    target: MEMORY_TARGET,
  }));
};

/** What stalled readers add to the memory and the time of a long reply, beside the same reply without them. */
export const stalledReply: Measure = async (rig, rounds) => {
  const sandbox = rig.sandbox();
  const sample = (reader?: Open) =>
    withServer(rig, sandbox, async (server) => {
      const chat = await newChat(server);
      let seconds = 0;
      const reply = async () => {
        seconds = await timeSeconds(() => readReply(REPLY_MB, server, chat));
      };
      const memory = await addedMemory(server, () => (reader ? whileStalled(server, chat, reader, reply) : reply()));
      return { memory, seconds };
    });

  const alone: number[] = [];
  const kinds = Object.entries({ streams: events, feeds: feed, completions: completion }).map(([name, reader]) => ({
    name,
    reader,
    memory: [] as number[],
    seconds: [] as number[],
  }));
  for (let round = 0; round < rounds; round++) {
    const base = await sample();
    alone.push(base.seconds);
    for (const kind of kinds) {
      const { memory, seconds } = await sample(kind.reader);
      kind.memory.push(memory - base.memory);
      kind.seconds.push(seconds);
    }
  }
  return kinds.flatMap(({ name, memory, seconds }): Figure[] => [
    {
      title: `Memory for ${READERS} stalled ${name} of an ${REPLY_MB} MB reply`,
      unit: 'MB',
      samples: memory,
      target: MEMORY_TARGET,
    },
    {
      title: 'The time of that reply',
      unit: 's',
      samples: seconds,
      baseline: { title: 'no stalled reader', samples: alone },
      target: { timesBaseline: 1.5 },
    },
  ]);
};

/** All that the server writes for a reply, beside a reply of a quarter of the length. Only Linux counts it. */
export const replyWrites: Measure = async (rig, rounds) => {
  if (process.platform !== 'linux') return [];
  const server = await rig.serve();
  const written = () => Number(/wchar: (\d+)/.exec(readFileSync(`/proc/${server.program.pid}/io`, 'utf8'))?.[1]);
  const sampler = (megabytes: number) => async () => {
    const before = written();
    await readReply(megabytes, server, await newChat(server));
    return (written() - before) / 1e6;
  };
  const { long, short } = await interleave(rounds, { long: sampler(REPLY_MB), short: sampler(REPLY_MB / 4) });
  return [
    {
      title: `Bytes written for an ${REPLY_MB} MB reply`,
      unit: 'MB',
      samples: long,
      baseline: { title: `a ${REPLY_MB / 4} MB reply`, samples: short },
    },
  ];
};

async function whileStalled(server: Server, chat: string, reader: Open, work: () => Promise<unknown>): Promise<void> {
  const opening = Promise.all(Array.from({ length: READERS }, () => reader(server, chat)));
  // A completion starts the reply itself, so the clock cannot wait for it.
  if (reader !== completion) await opening;
  const [responses] = await Promise.all([opening, work()]);
  for (const response of responses) response.destroy();
}

async function readReply(megabytes: number, server: Server, chat: string): Promise<void> {
  await finished((await askFor(megabytes, server, chat)).resume());
}

/** All requests to one chat have the same key, and so read the same reply. */
function askFor(megabytes: number, server: Server, chat: string, fields = {}): Promise<IncomingMessage> {
  const messages = [{ role: 'user', content: `write ${megabytes} ${MB_PER_SECOND}` }];
  const headers = { 'evercrew-chat': chat, 'idempotency-key': chat };
  return open(`${server.url}/v1/chat/completions`, headers, JSON.stringify({ model: 'bench', messages, ...fields }));
}

async function open(url: string, headers = {}, body?: string): Promise<IncomingMessage> {
  const sent = request(url, { method: body ? 'POST' : 'GET', headers, agent: false }).end(body);
  const [response] = (await once(sent, 'response')) as [IncomingMessage];
  if (response.statusCode !== 200) throw new Error(`${url} gave ${response.statusCode}.`);
  return response;
}
