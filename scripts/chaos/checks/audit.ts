import { isDeepStrictEqual } from 'node:util';
import { within } from '../../../src/common/timing.ts';
import type { Ledger } from '../ledger.ts';
import type { Reader, Seen } from '../reader.ts';
import type { Stage } from '../stories/stage.ts';
import { until } from '../until.ts';
import { checkWebhooks } from '../webhooks.ts';
import { checkStarts } from './attempts.ts';
import { checkChat } from './chats.ts';
import { checkJob } from './jobs.ts';
import { checkRun } from './runs.ts';
import { checkMail, checkRequest } from './swarm.ts';

const AT_ONCE = 12;
const PATIENCE_MS = 60_000;

/** Compares what the servers hold now with the ledger. Work that never ended has been reported, and is left out. */
export async function audit(stage: Stage, all: Reader): Promise<void> {
  const { ledger } = stage;
  const ended = <T extends { reader: Reader }>(records: T[]) => records.filter(({ reader }) => reader.closing.aborted);
  const [chats, jobs, runs] = [ended(ledger.chats), ended(ledger.jobs), ended(ledger.runs)];
  const lastId = Math.max(...jobs.map(({ reader }) => reader.lastId));
  await within(
    PATIENCE_MS,
    until(() => all.lastId >= lastId),
  );

  const checks = [
    ...chats.map((chat) => () => checkChat(stage, chat)),
    ...jobs.map((job) => () => checkJob(stage, job)),
    ...runs.map((run) => () => checkRun(stage, run)),
    ...[all, ...[...chats, ...jobs, ...runs].map(({ reader }) => reader)].map((each) => () => checkReplay(stage, each)),
  ];
  await Promise.all(
    Array.from({ length: AT_ONCE }, async () => {
      for (let check = checks.pop(); check; check = checks.pop()) await stage.guard('The audit', check());
    }),
  );
  for (const { id, reader } of jobs) {
    const ofJob = ({ events }: Reader) => events.filter(({ data }) => 'jobId' in data && data.jobId === id);
    compare(ledger, `/v1/events and ${reader.path}`, ofJob(all), ofJob(reader));
  }
  for (const request of ledger.requests.values()) checkRequest(ledger, request);
  await checkWebhooks(ledger, all);
  checkMail(ledger);
  checkStarts(ledger);
  checkNoStrays(ledger);
}

/** A reader that lived through the faults must hold what one gets that starts now. */
async function checkReplay({ client, ledger }: Stage, live: Reader): Promise<void> {
  const { path, lastId, events } = live;
  const replay = client.follow(path);
  await within(
    PATIENCE_MS,
    until(() => replay.lastId >= lastId || replay.closing.aborted),
  );
  replay.close();
  const upToLast = ({ id }: Seen) => id <= lastId;
  compare(ledger, `A reader of ${path} and its replay`, events.filter(upToLast), replay.events.filter(upToLast));
}

function compare(ledger: Ledger, what: string, first: Seen[], second: Seen[]): void {
  for (let index = 0; index < Math.max(first.length, second.length); index++) {
    const pair = [first[index], second[index]].map((event) => event && { ...event, at: undefined });
    if (isDeepStrictEqual(pair[0], pair[1])) continue;
    ledger.violate('shown', `${what} differ.`, pair);
    return;
  }
}

/** No call runs for a reply that lost to another attempt. */
function checkNoStrays(ledger: Ledger): void {
  const readers = [...ledger.chats, ...ledger.jobs].map(({ reader }) => reader);
  const recorded = new Set(readers.flatMap((reader) => reader.named('toolCall').map(({ data }) => data.callId)));
  for (const [id, starts] of ledger.starts) {
    if (ledger.calls.has(id) && !recorded.has(id)) ledger.violate('redone', `The unrecorded call ${id} ran.`, starts);
  }
}
