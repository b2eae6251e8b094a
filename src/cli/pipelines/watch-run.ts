import { setTimeout as sleep } from 'node:timers/promises';
import { EvercrewError } from '../../protocol/errors.ts';
import type { RunInfo } from '../../protocol/pipeline.ts';
import { retryWhileUnavailable } from '../../sdk/client/retry.ts';
import { decisionNote } from '../approvals/describe.ts';
import type { Client } from '../client/client.ts';
import { connectionNote } from '../conversation/event-printer.ts';
import type { Options } from '../listing/listing.ts';
import { openOutput } from '../terminal/output.ts';
import { RunBoard } from './board.ts';
import { inputRequestNote, isInputRequest, openInputRequests } from './input-requests.ts';

/** A run can be megabytes, so it is read only while its stream is quiet, and ever less often. */
const FIRST_POLL_MS = 1000;
const LONGEST_POLL_MS = 15_000;

/** Shows a run's progress, and returns it once it has ended. */
export async function watchRun(client: Client, run: RunInfo, options: Options): Promise<RunInfo> {
  const output = openOutput({ isPlain: options.json });
  const board = new RunBoard(output, run);
  const watching = new AbortController();
  const { signal } = watching;
  const read = () => client.pipelines.getRun(run.id);
  let quietSince = Date.now();

  async function untilEnded(): Promise<RunInfo> {
    for (const need of await openInputRequests(client, run)) output.note(inputRequestNote(need, options));
    const onConnectionChange = (isUp: boolean) => output.note(connectionNote(isUp));
    for await (const event of await client.follow('run', run.id, {
      after: run.lastEventId,
      signal,
      onConnectionChange,
    })) {
      quietSince = Date.now();
      board.handle(event);
      if (isInputRequest(event)) output.note(inputRequestNote(event, options));
      if (event.name === 'ApprovalResolved') output.note(decisionNote(event.data));
      if (event.name !== 'RunStatusChanged' || event.data.status === 'running') continue;
      // Someone may have retried it already.
      const latest = await retryWhileUnavailable(read, { signal });
      if (latest.status !== 'running') return latest;
    }
    throw new EvercrewError('NOT_FOUND', `The run "${run.id}" is gone.`);
  }

  async function pollWaits(): Promise<never> {
    for (let polledAt = 0; ; ) {
      await sleep(FIRST_POLL_MS / 4, undefined, { signal });
      const pauseMs = Math.min(Math.max(polledAt - quietSince, FIRST_POLL_MS), LONGEST_POLL_MS);
      if (Date.now() < Math.max(polledAt, quietSince) + pauseMs) continue;
      polledAt = Date.now();
      // Errors are ignored: the event stream already reports a lost server.
      const latest = await read().catch(() => undefined);
      if (latest && quietSince <= polledAt) board.updateWaits(latest);
    }
  }

  try {
    return run.status === 'running' ? await Promise.race([untilEnded(), pollWaits()]) : run;
  } finally {
    watching.abort();
    output.close();
  }
}
