import type { ChatInfo, ChatMessage, JobInfo, TurnEnd } from 'evercrew';
import { EventLog } from '../../scripts/harness/events.ts';
import type { Server } from '../../scripts/harness/server.ts';
import { assertCompleted } from '../contenders.ts';
import { interleave, type Measure, timeMs, timeSeconds } from '../measure.ts';
import { residentBytes } from './memory.ts';

const TURNS = 2000;
const EARLY = 200;
/** About 300 tokens, so that the agent's window of 16,000 is summarized every 30 turns or so. */
const MESSAGE = 'A line of an ordinary message. '.repeat(40);
/** Several summaries long, so that both chats pass through every size of transcript. */
const COMPARED = 100;
const CLIENTS = 4;

/** Two chats take turns, one around its 200th turn and one around its 2,000th. */
export const longChat: Measure = async (rig) => {
  const server = await rig.serve();
  const [young, old] = [await openChat(server), await openChat(server)];
  const memory: number[] = [];
  for (let turn = 1; turn <= TURNS - COMPARED / 2; turn++) {
    await old();
    if (turn <= EARLY - COMPARED / 2) await young();
    if (turn % 50 === 0) memory.push(residentBytes(server.program.pid) / 1e6);
  }
  const times = await interleave(COMPARED, { young: () => timeMs(young), old: () => timeMs(old) });
  const quarter = Math.floor(memory.length / 4);
  return [
    {
      title: 'Turn 2,000 of a chat that is being summarized',
      unit: 'ms',
      samples: times.old,
      baseline: { title: 'turn 200', samples: times.young },
      target: { timesBaseline: 1.3 },
    },
    {
      title: "evercrew's memory in the last 500 of those turns",
      unit: 'MB',
      samples: memory.slice(-quarter),
      baseline: { title: 'turns 500 to 1,000', samples: memory.slice(quarter, 2 * quarter) },
      target: { timesBaseline: 1.1 },
    },
  ];
};

async function openChat(server: Server): Promise<() => Promise<void>> {
  const { id } = await server.post<ChatInfo>('/v1/chats', { agent: 'forgetful' });
  return async () =>
    assertCompleted(await server.post<TurnEnd>(`/v1/chats/${id}/messages?wait=true`, { text: MESSAGE }));
}

/** Four clients send as fast as the chat accepts. It fails unless each message is answered once, in order. */
export const flood: Measure = async (rig) => {
  const server = await rig.serve();
  const { id } = await server.post<ChatInfo>('/v1/chats', { agent: 'forgetful' });
  const job = await server.post<JobInfo>('/v1/jobs?wait=true', { chat: id, task: 'ask' });
  const path = `/v1/chats/${id}`;
  const log = new EventLog();
  await log.connect(`${server.url}${path}/events`);
  await log.find('end');

  const accepted: number[] = [];
  const send = async (client: number) => {
    for (let n = 0; n < TURNS / CLIENTS; ) {
      const body = JSON.stringify({ id: `${client}-${n}`, text: `echo ${client}-${n}` });
      const response = await fetch(`${server.url}${path}/messages`, { method: 'POST', body });
      const reply = (await response.json()) as Pick<ChatMessage, 'turnId'>;
      if (response.status === 429) {
        await ends(log, log.named('end').length + 1);
        continue;
      }
      if (!response.ok) throw new Error(`A message was refused: ${JSON.stringify(reply)}`);
      accepted.push(Number(reply.turnId.replace('turn-', '')));
      n++;
    }
  };
  const seconds = await timeSeconds(async () => {
    await Promise.all(Array.from({ length: CLIENTS }, (_, client) => send(client)));
    await ends(log, 1 + TURNS);
  });
  await server.post(`/v1/jobs/${job.id}/answer`, { answer: 'Yes' });
  await ends(log, 2 + TURNS);
  log.close();

  const answers = log
    .named('end')
    .slice(1, -1)
    .map(({ data }) => data);
  const order = accepted.sort((a, b) => a - b);
  const isRight = answers.every(
    ({ turnId, messageId, text }, index) => turnId === `turn-${order[index]}` && text === messageId,
  );
  if (!isRight || answers.length !== TURNS || log.named('WorkerCompleted').length !== 1) {
    throw new Error('The messages were not each answered once and in order, or the job did not report.');
  }
  return [{ title: '2,000 messages from four clients to one chat', unit: 'turns/s', samples: [TURNS / seconds] }];
};

async function ends(log: EventLog, count: number): Promise<void> {
  for (let seen = log.named('end'); seen.length < count; seen = log.named('end')) {
    const last = seen.at(-1)?.id ?? 0;
    await log.find('end', ({ id }) => id > last);
  }
}
