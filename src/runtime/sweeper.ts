import { WorkflowNotFoundError } from '@temporalio/client';
import { abandonJob, requestWorkflow } from '../core/jobs/jobs.ts';
import { abandonRun } from '../core/pipelines/ending.ts';
import { abortRequest, cancelOrphans, orphanedRequests } from '../core/swarm/cancel-requests.ts';
import { post, unsentNotices } from '../core/threads/inbox.ts';
import { isUnfinished, listUnfinished } from '../core/threads/unfinished.ts';
import { isFinal } from '../protocol/job.ts';
import { jobStateOf } from '../store/rows.ts';
import type { Store, Tx } from '../store/store.ts';
import type { Notice, Thread } from '../store/tables.ts';
import type { Temporal } from './temporal.ts';

export const SWEEP_MS = 2000;
const FULL_SWEEP_MS = 5 * 60_000;
/** How long a new workflow gets to start before it is looked for. */
const STARTING_MS = 5000;
/** Temporal's lists lag behind, and its clock may differ from ours. */
const LOOK_BACK_MS = 60_000;

/** Finds work whose workflow has closed without finishing it, as after a terminate from outside, and settles it. */
export class Sweeper {
  readonly #store: Store;
  readonly #temporal: Temporal;
  #sweptAllAt = 0;
  /** Threads with no workflow that could not be given one yet. They must not wait for the next full sweep. */
  #postponed = new Set<number>();

  constructor(store: Store, temporal: Temporal) {
    this.#store = store;
    this.#temporal = temporal;
  }

  async sweep(): Promise<void> {
    if (!(await this.#temporal.check())) return;
    const now = Date.now();
    if ((await this.#store.read(({ db }) => orphanedRequests(db))).length > 0) await this.#store.write(cancelOrphans);
    const threads = await this.#store.read(({ db }) => listUnfinished(db));
    // Describing every workflow is reliable but costly, so it is done rarely. In between, one query lists those that
    // closed abnormally.
    const isFull = now - this.#sweptAllAt > FULL_SWEEP_MS;
    const closed = isFull || threads.length === 0 ? new Set() : await this.#closedSince(now - LOOK_BACK_MS);
    const postponed = new Set<number>();
    for (const thread of threads) {
      // A child's workflow is started by its parent, and the parent is checked by this same loop.
      const isOverdue = !thread.opened && thread.parent === null && now - thread.created_at > STARTING_MS;
      const isSuspect = closed.has(thread.workflow_id) || this.#postponed.has(thread.n);
      if (!(isFull && thread.opened) && !isOverdue && !isSuspect) continue;
      if ((await this.#inspect(thread)) === 'later') postponed.add(thread.n);
    }
    this.#postponed = postponed;
    if (isFull) this.#sweptAllAt = now;
  }

  #closedSince(time: number): Promise<Set<string>> {
    const query =
      `TaskQueue = '${this.#temporal.queue}' AND CloseTime > '${new Date(time).toISOString()}' AND ` +
      "ExecutionStatus IN ('Terminated', 'Canceled', 'Failed', 'TimedOut')";
    return this.#temporal.call(async ({ workflow }) => {
      const ids = new Set<string>();
      for await (const { workflowId } of workflow.list({ query })) ids.add(workflowId);
      return ids;
    });
  }

  async #inspect(thread: Thread): Promise<'later' | 'done'> {
    const status = await this.#temporal
      .call(({ workflow }) => workflow.getHandle(thread.workflow_id).describe())
      .then(
        ({ status }) => status.name,
        (error) => (error instanceof WorkflowNotFoundError ? undefined : Promise.reject(error)),
      );
    if (status === 'RUNNING' || status === 'CONTINUED_AS_NEW') return 'done';
    return this.#store.write((tx) => settle(tx, thread, status));
  }
}

/**
 * Restarts the workflow of a chat, or any workflow that Temporal does not know, from the state in the store. Other work
 * whose workflow has closed is failed.
 */
async function settle(tx: Tx, thread: Thread, status: string | undefined): Promise<'later' | 'done'> {
  const { db } = tx;
  if (!(await isUnfinished(db, thread))) return 'done';
  const job = thread.kind === 'job' ? await jobStateOf(db, thread.n) : undefined;
  if (job && isFinal(job.status)) return 'done';
  if (thread.kind !== 'chat' && status) {
    const how = status === 'TERMINATED' ? 'was terminated' : `closed as ${status}`;
    const error = `The ${thread.kind}'s workflow ${how} in Temporal.`;
    if (thread.kind === 'run') await abandonRun(tx, thread, error);
    else if (job) await abandonJob(tx, thread, error);
    else await abortRequest(tx, thread, 'failed', { error, code: 'TERMINATED' });
    return 'done';
  }

  const unsent = await unsentNotices(db, thread.chat ?? thread.n);
  // A chat's unsent notice starts only the job that it names, so a notice for another job is no reason to wait.
  const mayStartIt = (notice: Notice) =>
    thread.chat === null || (notice.kind === 'dispatch' && notice.job.id === thread.id);
  if (unsent.some(({ notice }) => mayStartIt(notice))) return 'later';
  if (job) await requestWorkflow(tx, thread, job);
  else await post(tx, thread.n, { kind: 'open' });
  return 'done';
}
