import { type WorkflowExecutionDescription, WorkflowNotFoundError } from '@temporalio/client';
import { abandonJob, requestWorkflow } from '../core/jobs/jobs.ts';
import { abandonRun } from '../core/pipelines/ending.ts';
import {
  abortRequest,
  cancelOrphans,
  dueInBacklog,
  expireHeldRequests,
  orphanedRequests,
} from '../core/swarm/cancel-requests.ts';
import { post, unsentNotices } from '../core/threads/inbox.ts';
import { hasUnfinished, isUnfinished, listUnfinished, listUnfinishedAmong } from '../core/threads/unfinished.ts';
import { endTurnAhead, signalledTurnAhead } from '../core/turns/run-ahead.ts';
import { isFinal } from '../protocol/job.ts';
import { jobStateOf, threadByNumber } from '../store/rows.ts';
import type { Store, Tx } from '../store/store.ts';
import type { Notice, Thread } from '../store/tables.ts';
import type { Temporal } from './temporal.ts';

export const SWEEP_MS = 2000;
const FULL_SWEEP_MS = 5 * 60_000;
/** How long a new workflow gets to start before it is looked for. */
const STARTING_MS = 5000;
/** Temporal's lists lag behind, and its clock may differ from ours. */
const LOOK_BACK_MS = 60_000;
/** Thousands of threads may be waiting, so a sweep reads only the suspects, unless they are too many for one query. */
const MAX_NAMED = 1000;
/** Any other status, such as that of a workflow that an operator has paused, may still lead somewhere. */
const CLOSED = ['COMPLETED', 'FAILED', 'CANCELLED', 'TERMINATED', 'TIMED_OUT'];

/** Finds work whose workflow has closed without finishing it, as after a terminate from outside, and settles it. */
export class Sweeper {
  readonly #store: Store;
  readonly #temporal: Temporal;
  #sweptAllAt = 0;
  /** Threads with no workflow that could not be given one yet. They must not wait for the next full sweep. */
  #postponed = new Set<number>();
  /** When to look again at each thread whose workflow is waiting for a worker. */
  #dueAt = new Map<number, number>();

  constructor(store: Store, temporal: Temporal) {
    this.#store = store;
    this.#temporal = temporal;
  }

  async sweep(): Promise<void> {
    if ((await this.#store.read(dueInBacklog)).length > 0) await this.#store.write(expireHeldRequests);
    if (!(await this.#temporal.check())) return;
    const now = Date.now();
    if ((await this.#store.read(({ db }) => orphanedRequests(db))).length > 0) await this.#store.write(cancelOrphans);
    // Describing every workflow is reliable but costly, so it is done rarely. In between, one query lists those that
    // closed abnormally.
    const isFull = now - this.#sweptAllAt > FULL_SWEEP_MS;
    const hasWork = await this.#store.read(({ db }) => hasUnfinished(db));
    const closed = isFull || !hasWork ? new Set<string>() : await this.#closedSince(now - LOOK_BACK_MS);
    const threads = await this.#store.read(({ db }) =>
      isFull || closed.size + this.#postponed.size > MAX_NAMED
        ? listUnfinished(db)
        : listUnfinishedAmong(db, [...closed], [...this.#postponed]),
    );
    const postponed = new Set<number>();
    const dueAt = new Map<number, number>();
    for (const thread of threads) {
      // A child's workflow is started by its parent, and the parent is checked by this same loop.
      const isUnopened = !thread.opened && thread.parent === null;
      const due = this.#dueAt.get(thread.n) ?? thread.created_at + STARTING_MS;
      const isOverdue = isUnopened && now > due;
      // While the workers are down, a queue of any length must cost Temporal ever less.
      if (isUnopened)
        dueAt.set(thread.n, isOverdue ? now + Math.min((now - thread.created_at) / 4, FULL_SWEEP_MS) : due);
      const isSuspect = closed.has(thread.workflow_id) || this.#postponed.has(thread.n);
      if (!(isFull && thread.opened) && !isOverdue && !isSuspect) continue;
      if ((await this.#inspect(thread)) === 'later') postponed.add(thread.n);
    }
    this.#postponed = postponed;
    this.#dueAt = dueAt;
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

  async #inspect(thread: Thread & { opened: number }): Promise<'later' | 'done'> {
    // The chat comes first. If it started the job between the two questions, the job would be taken for lost.
    const chat = await this.#store.read(({ db }) => threadByNumber(db, thread.chat));
    const isChatBehind = chat !== undefined && isBehind(await this.#describe(chat));
    // Likewise, a signal that is sent after the question starts a new run, which takes the turn over.
    const ahead = await this.#store.read(({ db }) => signalledTurnAhead(db, thread.n));
    const status = (await this.#describe(thread))?.status.name;
    if (status && !CLOSED.includes(status)) return 'done';
    // Telling the chat again would only lengthen its history, for as long as no worker runs.
    if (!status && isChatBehind) return thread.opened ? 'later' : 'done';
    return this.#store.write(async (tx) => {
      if (ahead && (status === 'TERMINATED' || status === 'CANCELLED'))
        await endTurnAhead(tx, thread, ahead, status === 'CANCELLED');
      return settle(tx, thread, status);
    });
  }

  #describe({ workflow_id }: Thread): Promise<WorkflowExecutionDescription | undefined> {
    return this.#temporal
      .call(({ workflow }) => workflow.getHandle(workflow_id).describe())
      .catch((error) => (error instanceof WorkflowNotFoundError ? undefined : Promise.reject(error)));
  }
}

/** Whether a chat's workflow has signals that it may not have acted on yet. */
function isBehind(chat: WorkflowExecutionDescription | undefined): boolean {
  if (!chat || CLOSED.includes(chat.status.name)) return false;
  const isOpening = chat.raw.pendingActivities?.some(({ activityType }) => activityType?.name === 'openChat');
  return chat.status.name === 'PAUSED' || Boolean(chat.raw.pendingWorkflowTask || isOpening);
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
