import { once } from 'node:events';
import { type IncomingMessage, request } from 'node:http';
import { json } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import type { FileInfo, TurnEnd } from 'evercrew';
import type { Server } from '../../scripts/harness/server.ts';
import { assertCompleted } from '../contenders.ts';
import { interleave, type Measure, SETTLE_MS, timeMs } from '../measure.ts';
import { addedMemory, newChat, withServer } from './memory.ts';

const FILE_MB = 50;
const MEGABYTE = Buffer.from('2026-03-01,north,kettle,1\n'.repeat(40_000)).subarray(0, 1e6);
const LAST_WORD = 'teapot';
const LOOK_MS = 50;
const WARM_TURNS = 10;
const TURNS = 10;

/** What a large text file costs while it is used, and in the later turns of its chat. */
export const files: Measure = async (rig, rounds) => {
  const memory: number[] = [];
  const [withFile, without]: [number[], number[]] = [[], []];
  for (let round = 0; round < rounds; round++) {
    await withServer(rig, rig.sandbox(), async (server) => {
      const [chat, other] = [await newChat(server), await newChat(server)];
      memory.push(await addedMemory(server, () => useFile(server, chat), LOOK_MS));
      const plainTurn = (id: string) => async () => {
        await sleep(SETTLE_MS);
        return timeMs(() => say(server, id, { text: 'Hello.' }));
      };
      const samplers = { withFile: plainTurn(chat), without: plainTurn(other) };
      await interleave(WARM_TURNS, samplers);
      const times = await interleave(TURNS, samplers);
      withFile.push(...times.withFile);
      without.push(...times.without);
    });
  }
  return [
    {
      title: `Memory to upload, show, search and download a ${FILE_MB} MB file`,
      unit: 'MB',
      samples: memory,
      target: { atMost: 100 },
    },
    {
      title: 'A later plain turn in that chat',
      unit: 'ms',
      samples: withFile,
      baseline: { title: 'a chat with no file', samples: without },
      target: { timesBaseline: 1.3 },
    },
  ];
};

async function useFile(server: Server, chat: string): Promise<void> {
  const { id, size } = await upload(server);
  await say(server, chat, { text: 'Here is the log.', files: [id] });
  const { text } = await say(server, chat, { text: `search ${id} ${LAST_WORD}` });
  if (!text.includes(LAST_WORD)) throw new Error(`The search did not reach the end of the file: ${text}`);
  let received = 0;
  for await (const piece of (await fetch(`${server.url}/v1/files/${id}`)).body ?? []) received += piece.length;
  if (received !== size) throw new Error(`The download had ${received} of ${size} bytes.`);
}

async function upload(server: Server): Promise<FileInfo> {
  const sent = request(`${server.url}/v1/files?name=sales.csv`, { method: 'POST' });
  const pieces = [...Array.from({ length: FILE_MB }, () => MEGABYTE), Buffer.from(LAST_WORD)];
  const [[response]] = await Promise.all([
    once(sent, 'response') as Promise<[IncomingMessage]>,
    pipeline(pieces, sent),
  ]);
  if (response.statusCode !== 201) throw new Error(`The upload gave ${response.statusCode}.`);
  return (await json(response)) as FileInfo;
}

async function say(server: Server, chat: string, message: object): Promise<TurnEnd> {
  const end = await server.post<TurnEnd>(`/v1/chats/${chat}/messages?wait=true`, message);
  assertCompleted(end);
  return end;
}
