import { setMaxListeners } from 'node:events';
import { ApplicationFailure, CancelledFailure, Context } from '@temporalio/activity';
import { isRunning } from '../src/store/rows.ts';
import type { Store } from '../src/store/store.ts';

const HEARTBEAT_MS = 1000;

interface Attempt {
  result: Promise<unknown>;
  controller: AbortController;
}

/**
 * The model and skill calls under way in this process. They are kept apart from the activities that wait for them,
 * because Temporal also gives up on an activity for a missed heartbeat, and that is no reason to abort or repeat a call.
 */
export class Attempts {
  readonly #running = new Map<string, Attempt>();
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

  /** Waits for the call with this key, starting it if it is not under way. Its signal aborts on `close()`. */
  async join<T>(key: string, work: (controller: AbortController) => Promise<T>): Promise<T> {
    const activity = Context.current();
    const id = `${activity.info.workflowExecution?.workflowId}/${key}`;
    const heartbeat = setInterval(() => activity.heartbeat(), HEARTBEAT_MS);
    try {
      this.closing.throwIfAborted();
      const { result } = this.#running.get(id) ?? this.#start(id, work);
      return await Promise.race([result as Promise<T>, activity.cancelled]);
    } catch (error) {
      const isRequested = activity.cancellationDetails?.cancelRequested;
      throw error instanceof CancelledFailure && !isRequested ? interrupted() : error;
    } finally {
      clearInterval(heartbeat);
    }
  }

  /** Aborts every call. They record nothing, so each runs again wherever the agent is next defined. */
  async close(): Promise<void> {
    this.#closing.abort(interrupted());
    const attempts = [...this.#running.values()];
    for (const { controller } of attempts) controller.abort(interrupted());
    await Promise.allSettled(attempts.map(({ result }) => result));
  }

  #start(id: string, work: (controller: AbortController) => Promise<unknown>): Attempt {
    const controller = new AbortController();
    const attempt = { controller, result: work(controller).finally(() => this.#running.delete(id)) };
    this.#running.set(id, attempt);
    return attempt;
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
export async function whileTurnRuns<T>(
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
