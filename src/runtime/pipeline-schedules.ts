import {
  type Client,
  isGrpcServiceError,
  ScheduleAlreadyRunning,
  ScheduleNotFoundError,
  type ScheduleOptions,
} from '@temporalio/client';
import { coalesced } from '../common/timing.ts';
import { markSynced, pipelinesToSync } from '../core/pipelines/saved.ts';
import { temporalExpressions } from '../core/pipelines/temporal-cron.ts';
import { scheduleIdOf, workflowIdOf } from '../protocol/deployment.ts';
import { rootCause } from '../protocol/errors.ts';
import type { PipelineDefinition } from '../protocol/pipeline.ts';
import { pipelineAgent, type RunInput, startOptions } from '../protocol/temporal.ts';
import { summarize } from '../protocol/text.ts';
import { unpack } from '../store/packed.ts';
import type { Store } from '../store/store.ts';
import { reasonOf, type Temporal } from './temporal.ts';

const INVALID_ARGUMENT = 3;

/** Keeps a Temporal Schedule for each saved pipeline that has a `schedule`, and none for any other. */
export class PipelineSchedules {
  readonly #store: Store;
  readonly #temporal: Temporal;
  /** At first all are written again: Temporal may be a new one, or someone may have deleted a schedule there. */
  #hasSyncedAll = false;

  readonly sync = coalesced(() => this.#sync());

  constructor(store: Store, temporal: Temporal) {
    this.#store = store;
    this.#temporal = temporal;
  }

  async #sync(): Promise<void> {
    const rows = await this.#store.read(({ db }) => pipelinesToSync(db, { isAll: !this.#hasSyncedAll }));
    for (const { name, revision, synced, definition } of rows) {
      const schedule = unpack(definition)?.schedule;
      if (!schedule && synced === revision) continue;
      const error = await this.#temporal.call((client) => this.#write(client, name, schedule));
      await this.#store.write((tx) => markSynced(tx, name, revision, error));
    }
    this.#hasSyncedAll = true;
  }

  /** Returns why Temporal has refused the schedule, if it has. The earlier one must not go on in its place. */
  async #write(
    client: Client,
    pipeline: string,
    schedule: PipelineDefinition['schedule'],
  ): Promise<string | undefined> {
    const { deployment } = this.#store;
    const scheduleId = scheduleIdOf(deployment, pipeline);
    const handle = client.schedule.getHandle(scheduleId);
    const remove = () =>
      handle.delete().catch((error) => (error instanceof ScheduleNotFoundError ? undefined : Promise.reject(error)));
    if (!schedule) return void (await remove());

    const input: RunInput = { id: '', agent: pipelineAgent(pipeline), pipeline };
    const launch = {
      type: 'pipeline',
      workflowId: workflowIdOf(deployment, 'run', pipeline, 'scheduled'),
      input,
      summary: summarize(`Pipeline ${pipeline}`),
      status: 'running',
    } as const;
    const { workflowIdReusePolicy: _, ...start } = startOptions(launch, this.#temporal.isSearchable);
    const fields = {
      spec: { cronExpressions: temporalExpressions(schedule, Date.now()), timezone: schedule.timezone },
      action: { type: 'startWorkflow', workflowType: 'pipeline', taskQueue: this.#temporal.queue, ...start },
      policies: { overlap: 'SKIP', catchupWindow: '1 day' },
    } satisfies Omit<ScheduleOptions, 'scheduleId'>;
    try {
      await client.schedule.create({ scheduleId, ...fields }).catch((error) => {
        if (!(error instanceof ScheduleAlreadyRunning)) throw error;
        // Keep the state, so that a schedule that someone paused in Temporal stays paused.
        return handle.update(({ state }) => ({ ...fields, state }));
      });
      return undefined;
    } catch (error) {
      const cause = rootCause(error);
      if (!(error instanceof TypeError) && !(isGrpcServiceError(cause) && cause.code === INVALID_ARGUMENT)) throw error;
      await remove();
      return reasonOf(error);
    }
  }
}
