import { setTimeout as sleep } from 'node:timers/promises';
import { retryWhileUnavailable } from '../../common/retry.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import type { RunInfo } from '../../protocol/pipeline.ts';
import { decisionNote } from '../approvals/describe.ts';
import type { Client } from '../client/client.ts';
import { linkNote } from '../conversation/narrator.ts';
import type { Options } from '../listing/listing.ts';
import { openOutput } from '../terminal/output.ts';
import { Board } from './board.ts';
import { isNeed, needNote, openNeeds } from './needs.ts';

/** A run can be megabytes, so it is read only while its stream is quiet, and ever less often. */
const FIRST_LOOK_MS = 1000;
const LONGEST_LOOK_MS = 15_000;

/** Shows a run's progress, and returns it once it has ended. */
export async function watchRun(client: Client, run: RunInfo, options: Options): Promise<RunInfo> {
  const output = openOutput({ isPlain: options.json });
  const board = new Board(output, run);
  const watching = new AbortController();
  const { signal } = watching;
  const read = () => client.pipelines.getRun(run.id);
  let quietSince = Date.now();

  async function untilEnded(): Promise<RunInfo> {
    for (const need of await openNeeds(client, run)) output.note(needNote(need, options));
    const onLink = (isUp: boolean) => output.note(linkNote(isUp));
    for await (const event of await client.follow('run', run.id, { after: run.lastEventId, signal, onLink })) {
      quietSince = Date.now();
      board.take(event);
      if (isNeed(event)) output.note(needNote(event, options));
      if (event.name === 'ApprovalResolved') output.note(decisionNote(event.data));
      if (event.name !== 'RunStatusChanged' || event.data.status === 'running') continue;
      // Someone may have retried it already.
      const latest = await retryWhileUnavailable(read, { signal });
      if (latest.status !== 'running') return latest;
    }
    throw new EvercrewError('NOT_FOUND', `The run "${run.id}" is gone.`);
  }

  async function explainWaits(): Promise<never> {
    for (let lookedAt = 0; ; ) {
      await sleep(FIRST_LOOK_MS / 4, undefined, { signal });
      const pauseMs = Math.min(Math.max(lookedAt - quietSince, FIRST_LOOK_MS), LONGEST_LOOK_MS);
      if (Date.now() < Math.max(lookedAt, quietSince) + pauseMs) continue;
      lookedAt = Date.now();
      // A server that is away is the stream's to report.
      const latest = await read().catch(() => undefined);
      if (latest && quietSince <= lookedAt) board.explain(latest);
    }
  }

  try {
    return run.status === 'running' ? await Promise.race([untilEnded(), explainWaits()]) : run;
  } finally {
    watching.abort();
    output.close();
  }
}
