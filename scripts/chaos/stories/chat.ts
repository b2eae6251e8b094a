import { setTimeout as sleep } from 'node:timers/promises';
import { isFinal } from '../../../src/protocol/job.ts';
import type { ChatRecord, Ledger } from '../ledger.ts';
import { repliesIn } from '../model.ts';
import { times } from '../random.ts';
import { HOSTED, promptOf } from '../script.ts';
import { until } from '../until.ts';
import { jobEnded } from './person.ts';
import type { Stage, Story } from './stage.ts';

/** Messages that do not wait for their replies, some of them stopped, and jobs on the side. */
export const chat: Story = async (stage, id, random) => {
  const { client, ledger } = stage;
  const turns = times(random.between(2, 4), (index) => ({
    script: ledger.scripts.turn(random, `${id}-m${index}`),
    pauseMs: random.pick([0, 0, 300, 2000]),
    stopMs: random.chance(15) ? random.between(0, 600) : undefined,
  }));
  const jobs = times(random.pick([0, 0, 1, 3]), (index) => ledger.scripts.job(random, `${id}-j${index}`));

  await client.post('/v1/chats', { id, agent: HOSTED });
  const record: ChatRecord = { id, reader: client.follow(`/v1/chats/${id}/events`), messages: [] };
  ledger.chats.push(record);
  const stops: Promise<void>[] = [];
  for (const job of jobs) await client.post('/v1/jobs', { id: job.id, chat: id, task: promptOf(job) });
  for (const { script, pauseMs, stopMs } of turns) {
    await sleep(pauseMs);
    const body = { id: script.id, text: promptOf(script) };
    const { turnId } = await client.postTwice<{ turnId: string }>(`/v1/chats/${id}/messages`, body);
    const message = { id: script.id, turnId, script };
    record.messages.push(message);
    if (stopMs !== undefined) stops.push(stop(stage, record, message, stopMs));
  }
  await Promise.all([...stops, ...jobs.map((job) => jobEnded(ledger, job))]);
  await until(() => isAtRest(ledger, record));
  record.reader.close();
};

async function stop({ client }: Stage, { id, reader }: ChatRecord, message: ChatRecord['messages'][0], ms: number) {
  const { turnId } = message;
  await until(() => reader.named('start').some(({ data }) => data.turnId === turnId));
  await sleep(ms);
  message.stop = 'asked';
  if ((await client.post<{ turnId?: string }>(`/v1/chats/${id}/stop`, { turnId })).turnId) message.stop = 'accepted';
}

/** The jobs whose end a recorded reply has been told of, once for each telling. */
export function surfacedIn(ledger: Ledger, { reader }: ChatRecord): string[] {
  return reader
    .named('end')
    .flatMap(({ data }) => repliesIn(data.text))
    .flatMap((reply) => ledger.modelCalls.get(reply)?.reports ?? [])
    .flatMap(({ jobId, status }) => (isFinal(status) ? [jobId] : []));
}

function isAtRest(ledger: Ledger, record: ChatRecord): boolean {
  const { reader, messages } = record;
  const ended = reader.named('end').map(({ data }) => data.turnId);
  const turns = [...messages, ...reader.named('start').map(({ data }) => data)];
  if (!turns.every(({ turnId }) => ended.includes(turnId))) return false;
  const statuses = new Map(reader.named('WorkerStatusChanged').map(({ data }) => [data.jobId, data.status]));
  const surfaced = surfacedIn(ledger, record);
  return reader
    .named('WorkerDispatched')
    .every(({ data: { jobId } }) => statuses.get(jobId) === 'cancelled' || surfaced.includes(jobId));
}
