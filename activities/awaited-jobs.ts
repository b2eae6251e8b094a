/** The two ends of a job that a user's own workflow has started with `runJob()`. */

import { assertOutputSchema } from '../src/agent/output.ts';
import { resolveAgent } from '../src/core/agents/queries.ts';
import { dispatchJob } from '../src/core/jobs/jobs.ts';
import { describeJob } from '../src/core/jobs/queries.ts';
import { checkContextByStoredSchema } from '../src/core/roles/audience.ts';
import { outputSpecOf } from '../src/core/turns/output.ts';
import { OPERATOR } from '../src/protocol/caller.ts';
import { EvercrewError } from '../src/protocol/errors.ts';
import { NewJob } from '../src/protocol/schemas/input.ts';
import { parse } from '../src/protocol/schemas/parse.ts';
import type { JobInput, RecordActivities } from '../src/protocol/temporal.ts';
import { isRefusal, type Store } from '../src/store/store.ts';
import { withHeartbeat } from './heartbeat.ts';
import { currentThread, currentWorkflowId } from './scope.ts';

/** Temporal refuses a payload of 2 MB. */
const MAX_JOB_BYTES = 1_500_000;

export function createAwaitedJobActivities(store: Store): Pick<RecordActivities, 'admitJob' | 'readJob'> {
  async function admit({ isAwaited: _, ...given }: JobInput): Promise<void> {
    const { agent: name = '', chat: _chat, files, ...request } = parse(NewJob, given, 'The job');
    if (files) throw new EvercrewError('BAD_REQUEST', 'runJob() takes no files.');
    assertOutputSchema(request.output);
    const agent = await store.read((reading) => resolveAgent(reading, OPERATOR, name));
    await checkContextByStoredSchema(store, agent, request.context);
    const output = outputSpecOf(request);
    await store.write((tx) =>
      dispatchJob(tx, { ...request, agent, output, caller: OPERATOR, workflowId: currentWorkflowId() }),
    );
  }

  return {
    admitJob: (request) =>
      withHeartbeat(() => admit(request)).then(
        () => ({}),
        (error) => (isRefusal(error) ? { refused: error.message } : Promise.reject(error)),
      ),

    readJob: () =>
      withHeartbeat(() =>
        store.read(async (reading) => {
          const thread = await currentThread(reading.db);
          if (!thread) return { refused: 'The job has completed, but was deleted before it could be read.' };
          const job = await describeJob(reading, thread.n);
          const fitting = [job, { ...job, partialResult: '', interactions: [] }].find(
            (each) => Buffer.byteLength(JSON.stringify(each)) <= MAX_JOB_BYTES,
          );
          const tooLarge = `is over ${MAX_JOB_BYTES} bytes, which is too large for Temporal. Read it through the API`;
          return fitting ?? { refused: `The job "${job.id}" has completed, but ${tooLarge}.` };
        }),
      ),
  };
}
