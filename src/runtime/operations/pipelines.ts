import type { z } from 'zod';
import { within } from '../../common/timing.ts';
import { type Outcome, outcomeOfRun } from '../../core/outcomes/outcomes.ts';
import { checkDefinition } from '../../core/pipelines/definition/check.ts';
import { cancelRun } from '../../core/pipelines/ending.ts';
import { describeRun, getPipeline, listPipelines, listRuns } from '../../core/pipelines/queries.ts';
import { deletePipeline, savePipeline } from '../../core/pipelines/saved.ts';
import { retryRun, startRun } from '../../core/pipelines/start.ts';
import { runStatusOf } from '../../core/pipelines/steps.ts';
import { assertOperator } from '../../core/users/access.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import { isRecord } from '../../protocol/json.ts';
import type { PipelineInfo, RunInfo } from '../../protocol/pipeline.ts';
import type { Page, PageRequest } from '../../protocol/resources.ts';
import type { NewRun, RunFilter } from '../../protocol/schemas/input.ts';
import type { Store, Tx } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import type { Runtime } from '../runtime.ts';
import { DELIVERY_MS, type OperationRunner, scopeOfNew } from './runner.ts';

/** Saved pipelines, and their runs. */
export class PipelineOperations {
  readonly #runner: OperationRunner;
  readonly #runtime: Runtime;
  readonly #store: Store;

  constructor(runner: OperationRunner, runtime: Runtime) {
    this.#runner = runner;
    this.#runtime = runtime;
    this.#store = runtime.store;
  }

  /** The definition may leave its name out. It may also be what `get` returned. */
  async save(name: string, given: unknown): Promise<PipelineInfo> {
    const named = isRecord(given) ? { name, ...withoutState(given) } : given;
    const definition = checkDefinition(named, this.#store.limits);
    if (definition.name !== name) {
      throw new EvercrewError(
        'BAD_REQUEST',
        `The definition's "name" is "${definition.name}", but it is being saved as "${name}".`,
      );
    }
    await this.#change((tx) => savePipeline(tx, definition));
    return this.get(name);
  }

  get(name: string): Promise<PipelineInfo> {
    return this.#store.read(({ db }) => getPipeline(db, this.#runner.caller, name));
  }

  list(page: PageRequest): Promise<Page<PipelineInfo>> {
    return this.#store.read((reading) => listPipelines(reading, this.#runner.caller, page));
  }

  delete(name: string): Promise<void> {
    return this.#change((tx) => deletePipeline(tx, name));
  }

  async startRun(name: string, request: z.output<typeof NewRun>): Promise<RunInfo> {
    const start = async (tx: Tx) => described(tx, await startRun(tx, this.#runner.caller, name, request));
    return (await this.#runner.admit(start, scopeOfNew('run', request.id), request.user)).info;
  }

  getRun(id: string): Promise<RunInfo> {
    return this.#runner.reading('run', id, (reading, { n }) => describeRun(reading, n));
  }

  outcome(run: string): Promise<Outcome> {
    return this.#runner.reading('run', run, outcomeOfRun);
  }

  listRuns(filter: z.output<typeof RunFilter>): Promise<Page<RunInfo>> {
    return this.#runner.listing(filter, listRuns);
  }

  /** Resolves once the run has ended. */
  async waitForRun(id: string, signal?: AbortSignal): Promise<RunInfo> {
    const run = await this.#runner.get('run', id);
    return this.#runner.until(run, [`ended:${run.n}`], signal, async (reading) =>
      (await runStatusOf(reading.db, run.n)) === 'running' ? undefined : describeRun(reading, run.n),
    );
  }

  async cancelRun(id: string): Promise<RunInfo> {
    return (await this.#runner.admitAlways(this.#changingRun(id, cancelRun))).info;
  }

  async retryRun(id: string): Promise<RunInfo> {
    return (await this.#runner.admit(this.#changingRun(id, (tx, run) => retryRun(tx, this.#runner.caller, run)))).info;
  }

  #changingRun(id: string, change: (tx: Tx, run: Thread) => Promise<void>) {
    return async (tx: Tx) => {
      const run = await this.#runner.find(tx, 'run', id);
      await change(tx, run);
      return described(tx, run);
    };
  }

  /** If Temporal is unavailable, the schedule is synced once it is back. */
  async #change(change: (tx: Tx) => Promise<void>): Promise<void> {
    assertOperator(this.#runner.caller);
    await this.#store.write(change);
    await within(
      DELIVERY_MS,
      this.#runtime.pipelineSchedules.sync().catch(() => {}),
    );
  }
}

function withoutState({ updatedAt: _, scheduleError: __, nextTimes: ___, ...definition }: Record<string, unknown>) {
  return definition;
}

async function described(tx: Tx, thread: Thread) {
  return { thread, info: await describeRun(tx, thread.n) };
}
