import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import type { Worker, WorkerOptions } from '@temporalio/worker';
import { type Activities, createDirectActivities } from '../../activities/index.ts';
import { coalesced } from '../common/timing.ts';
import type { Log } from '../core/telemetry/log.ts';
import { untraced } from '../core/telemetry/tracing.ts';
import { messageOf } from '../protocol/errors.ts';
import { LeanWorker } from './lean-worker.ts';
import type { Temporal } from './temporal.ts';

const RESTART_MS = 1000;

/** A model call is mostly waiting, so far more of them fit than Temporal's default of 100. */
const SLOTS = 1000;
const RECORD_SLOTS = 200;

const EVERY_WORKER = {
  maxConcurrentActivityTaskExecutions: SLOTS,
  maxHeartbeatThrottleInterval: '1500ms',
} satisfies Partial<WorkerOptions>;

const WORKFLOW_WORKER = {
  maxCachedWorkflows: 500,
  // How long a workflow task waits for a process that has died.
  stickyQueueScheduleToStartTimeout: '1s',
} satisfies Partial<WorkerOptions>;

interface Running {
  worker: Worker;
  stopped: Promise<void>;
}

/** Keeps one Temporal worker on each task queue that this process serves, except while it is paused. */
export class Workers {
  readonly #temporal: Temporal;
  readonly #log: Log;
  readonly #activities = new Map<string, Activities>();
  readonly #running = new Map<string, Running>();
  readonly #reconcile = coalesced(() => this.#startAndStop());
  #isPaused = false;

  constructor(temporal: Temporal, log: Log) {
    this.#temporal = temporal;
    this.#log = log;
  }

  get isPaused(): boolean {
    return this.#isPaused;
  }

  /** Adds a queue, unless it is served already. */
  serve(queue: string, activities: Activities): Promise<void> {
    if (!this.#activities.has(queue)) this.#activities.set(queue, activities);
    return this.#reconcile();
  }

  drop(...queues: string[]): Promise<void> {
    for (const queue of queues) this.#activities.delete(queue);
    return this.#reconcile();
  }

  /** A polling worker holds Node's event loop, so a program can end only while they are paused. */
  setPaused(isPaused: boolean): Promise<void> {
    this.#isPaused = isPaused;
    return this.#reconcile();
  }

  async #startAndStop(): Promise<void> {
    const wanted = new Map(this.#isPaused ? [] : this.#activities);
    const stopping = [...this.#running].filter(([queue]) => !wanted.has(queue)).map(([, running]) => stop(running));
    const starting = [...wanted].filter(([queue]) => !this.#running.has(queue)).map((entry) => this.#start(...entry));
    const failure = (await Promise.allSettled([...stopping, ...starting])).find((each) => each.status === 'rejected');
    if (!failure) return;
    this.#retryLater(failure.reason);
    throw failure.reason;
  }

  async #start(taskQueue: string, own: Activities): Promise<void> {
    const { connection, namespace, identity } = this.#temporal;
    const workflows = taskQueue === this.#temporal.queue && {
      ...WORKFLOW_WORKER,
      workflowBundle: { code: readBundle() },
      showStackTraceSources: this.#log.isLevelEnabled('debug'),
    };
    const direct = workflows && createDirectActivities((queue) => this.#activities.get(queue), SLOTS - RECORD_SLOTS);
    const activities = { ...own, ...direct };
    const worker = await LeanWorker.create({
      connection,
      namespace,
      identity,
      taskQueue,
      activities,
      ...EVERY_WORKER,
      ...workflows,
    });
    const stopped = untraced(() => worker.run())
      .catch((error) => this.#retryLater(error))
      .finally(() => this.#running.delete(taskQueue));
    this.#running.set(taskQueue, { worker, stopped });
  }

  #retryLater(error: unknown): void {
    this.#log.error({ error: messageOf(error) }, 'A Temporal worker stopped, and will be started again');
    setTimeout(() => this.#reconcile().catch(() => {}), RESTART_MS).unref();
  }
}

function stop({ worker, stopped }: Running): Promise<void> {
  if (worker.getState() === 'RUNNING') worker.shutdown();
  return stopped;
}

function readBundle(): string {
  return readFileSync(createRequire(import.meta.url).resolve('#workflow-bundle'), 'utf8');
}
