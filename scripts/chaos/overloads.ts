/** The faults that come from within: a skill that misbehaves, readers that stall, and workers that are down. */
import { setTimeout as sleep } from 'node:timers/promises';
import { Client, Connection } from '@temporalio/client';
import type { ChatInfo } from 'evercrew';
import { MAX_SKILL_CRASHES } from '../../src/protocol/limits.ts';
import { AFTERMATH_MS } from './checks/attempts.ts';
import { wasKilledAtWork } from './checks/calls.ts';
import { Random, times } from './random.ts';
import { FLOOD, HOSTED, type Misdeed, promptOf } from './script.ts';
import { jobEnded } from './stories/person.ts';
import type { Stage } from './stories/stage.ts';
import { until } from './until.ts';

const STALLED_READERS = 3;
/** Twice the limit that the servers are given. */
const STALL_MS = 4000;
/** Long enough for the sweeper to look for a new job's workflow twice. */
const WORKERS_DOWN_MS = 9000;
const QUEUED_JOBS = 3;

const OUTCOMES: Record<Misdeed, RegExp> = {
  stray: /ENOENT.*missing\.csv/,
  crash: /crashed its process/,
  block: /^"timed-out"$/,
};

async function startChat({ client }: Stage, id: string, text?: string): Promise<ChatInfo> {
  const chat = await client.post<ChatInfo>('/v1/chats', { id, agent: HOSTED });
  if (text) await client.post(`/v1/chats/${id}/messages`, { id, text });
  return chat;
}

/** Has a skill misbehave, starts any server that it crashes, and checks how its call ends. */
export async function misbehave(stage: Stage, misdeed: Misdeed, id: string): Promise<void> {
  const { client, ledger, deployment } = stage;
  const from = Date.now();
  const call = startChat(stage, id, `Misbehave: ${misdeed} ${id}`).then(async () => {
    const reader = client.follow(`/v1/chats/${id}/events`);
    await until(() => reader.named('end')[0]);
    reader.close();
    return JSON.stringify(reader.named('toolResult')[0]?.data.result);
  });
  const [result] = await Promise.all([
    call,
    ...(misdeed === 'crash' ? deployment.servers.map((server) => server.keepRunning(call)) : []),
  ]);

  const runs = ledger.starts.get(id)?.length ?? 0;
  if (!OUTCOMES[misdeed].test(result) && !(OUTCOMES.crash.test(result) && wasKilledAtWork(ledger, id)))
    ledger.violate('failed', `The misbehaving call ${id} ended as it should not.`, result);
  // The blame for a crash is noted in Postgres.
  const isExcused = ledger.hadOutage(/Postgres/, from - AFTERMATH_MS, Date.now());
  if (misdeed === 'crash' && runs > MAX_SKILL_CRASHES && !isExcused)
    ledger.violate('failed', `The call ${id} crashed servers ${runs} times.`, ledger.starts.get(id));
}

/** Readers of a long reply stop reading. Whether or not they are dropped, each must end up with all of it. */
export async function stallReaders(stage: Stage): Promise<void> {
  await startChat(stage, 'flood', FLOOD.prompt);
  const readers = times(STALLED_READERS, () => stage.client.follow('/v1/chats/flood/events', STALL_MS));
  for (const reader of readers) {
    const { data } = await until(() => reader.named('end')[0]);
    reader.close();
    if (data.text !== FLOOD.text) stage.ledger.violate('shown', 'A reader that had stalled got other text.');
  }
}

/** A gateway takes the work alone for a while. However long a job waits, its chat must be told of it only once. */
export async function stopWorkers(stage: Stage, id: string): Promise<void> {
  const { client, ledger, deployment } = stage;
  const { servers, gateways } = deployment;
  await Promise.all(gateways.map((gateway) => gateway.start()));
  await Promise.all(servers.map((server) => server.end('SIGTERM')));

  const { workflowId } = await startChat(stage, id);
  for (const job of times(QUEUED_JOBS, (index) => `${id}-job${index}`)) {
    const script = ledger.scripts.job(new Random(job), job);
    await client.post('/v1/jobs', { id: job, chat: id, task: promptOf(script) });
    stage.track(job, jobEnded(ledger, script));
  }
  await sleep(WORKERS_DOWN_MS);
  const dispatches = await until(() => countDispatches(stage, workflowId).catch(() => undefined));
  if (dispatches.size > QUEUED_JOBS)
    ledger.violate('shown', `${QUEUED_JOBS} waiting jobs were dispatched ${dispatches.size} times.`, workflowId);

  await Promise.all(servers.map((server) => server.start()));
  await Promise.all(gateways.map((gateway) => gateway.end('SIGTERM')));
}

/** A signal that is sent again has the same payload, so each member of the set is a row of the inbox. */
async function countDispatches({ deployment }: Stage, workflowId: string): Promise<Set<string>> {
  const connection = Connection.lazy({ address: `127.0.0.1:${(await deployment.temporal()).port}` });
  const { events } = await new Client({ connection }).workflow
    .getHandle(workflowId)
    .fetchHistory()
    .finally(() => connection.close());
  const signals = (events ?? []).map((event) => event.workflowExecutionSignaledEventAttributes);
  const dispatches = signals.filter((signal) => signal?.signalName === 'dispatch');
  return new Set(dispatches.map((signal) => String(signal?.input?.payloads?.[0]?.data)));
}
