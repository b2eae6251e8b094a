import { setMaxListeners } from 'node:events';
import { ApplicationFailure, CancelledFailure, Context } from '@temporalio/activity';
import { isRunning } from '../src/store/rows.ts';
import type { Store } from '../src/store/store.ts';
import { withHeartbeat } from './heartbeat.ts';
import { currentWorkflowId } from './scope.ts';

/** One try at a model or skill call. */
export interface Attempt {
  workflowId: string;
  /** Aborts on `close()`, or when the turn ends. */
  controller: AbortController;
  /** Only for a call that started early: resolves once Temporal has asked for the call. */
  claimed?: Promise<void>;
  /** Whether Temporal has asked for the call. */
  isClaimed: boolean;
}

interface Running {
  controller: AbortController;
  result: Promise<unknown>;
  claim(): void;
}

/**
 * The model and skill calls under way in this process. They are kept apart from the activities that wait for them,
 * because Temporal also gives up on an activity for a missed heartbeat, and that is no reason to abort or repeat a call.
 */
export class Attempts {
  readonly #running = new Map<string, Running>();
  readonly #closing = new AbortController();

  constructor() {
    setMaxListeners(0, this.closing);
  }

  get closing(): AbortSignal {
    return this.#closing.signal;
  }

  get size(): number {
    return this.#running.size;
  }

  /** Waits, in an activity, for the call with this key, starting it if it is not under way. */
  async join<T>(key: string, work: (attempt: Attempt) => Promise<T>): Promise<T> {
    const activity = Context.current();
    const workflowId = currentWorkflowId();
    try {
      this.closing.throwIfAborted();
      const { result, claim } = this.#running.get(`${workflowId}/${key}`) ?? this.#start(workflowId, key, work);
      claim();
      return await withHeartbeat(() => Promise.race([result as Promise<T>, activity.cancelled]));
    } catch (error) {
      const isRequested = activity.cancellationDetails?.cancelRequested;
      throw error instanceof CancelledFailure && !isRequested ? interrupted() : error;
    }
  }

  /** Starts a call before its activity is here. If it ends before that, the activity makes the call afresh. */
  startEarly(workflowId: string, key: string, work: (attempt: Attempt) => Promise<unknown>): void {
    if (this.closing.aborted || this.#running.has(`${workflowId}/${key}`)) return;
    this.#start(workflowId, key, work, true).result.catch(() => {});
  }

  /** Aborts every call. They record nothing, so each runs again wherever the agent is next defined. */
  async close(): Promise<void> {
    this.#closing.abort(interrupted());
    const attempts = [...this.#running.values()];
    for (const { controller } of attempts) controller.abort(interrupted());
    await Promise.allSettled(attempts.map(({ result }) => result));
  }

  #start(workflowId: string, key: string, work: (attempt: Attempt) => Promise<unknown>, isAhead = false): Running {
    const id = `${workflowId}/${key}`;
    const attempt: Attempt = { workflowId, controller: new AbortController(), isClaimed: !isAhead };
    let claim = () => {};
    if (isAhead) {
      attempt.claimed = new Promise((resolve) => {
        claim = () => {
          attempt.isClaimed = true;
          resolve();
        };
      });
    }
    const running = {
      controller: attempt.controller,
      claim,
      result: work(attempt).finally(() => this.#running.delete(id)),
    };
    this.#running.set(id, running);
    return running;
  }
}

function interrupted(): ApplicationFailure {
  return ApplicationFailure.create({ type: 'Interrupted', message: 'The process shut down.', nextRetryDelay: 100 });
}

/** The abort reason of a call whose turn has ended. */
export class TurnEnded extends Error {
  override readonly name = 'AbortError';
}

/** Runs a call, and aborts it as soon as the store says that its turn has ended, whichever process ended it. */
export async function abortOnTurnEnd<T>(
  store: Store,
  turn: { id: number; thread: number },
  controller: AbortController,
  call: () => Promise<T>,
): Promise<T> {
  const watch = new AbortController();
  store
    .until([`ended:${turn.thread}`], async ({ db }) => !(await isRunning(db, turn.id)) || undefined, watch.signal)
    .then(
      () => watch.signal.aborted || controller.abort(new TurnEnded('The call was stopped.')),
      () => {},
    );
  try {
    return await call();
  } finally {
    watch.abort();
  }
}
