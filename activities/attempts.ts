import { setMaxListeners } from 'node:events';
import { ApplicationFailure, CancelledFailure, Context } from '@temporalio/activity';
import { within } from '../src/common/timing.ts';
import { isRunning } from '../src/store/rows.ts';
import type { Store } from '../src/store/store.ts';
import { withHeartbeat } from './heartbeat.ts';
import { currentWorkflowId } from './scope.ts';

/** One try at a model or skill call. */
export interface Attempt {
  workflowId: string;
  /** Aborts on `close()`, or when the turn ends. */
  controller: AbortController;
  /** Whether it began before its activity. */
  isAhead: boolean;
}

type Work<T> = (attempt: Attempt) => Promise<T>;

interface Entry {
  controller: AbortController;
  result: Promise<unknown>;
  isOver: boolean;
  /** Set while the call is ahead of its workflow: no activity has come for it yet. */
  ahead?: { onJoin?(): Promise<unknown>; expiry?: NodeJS.Timeout };
}

interface OfWorkflow {
  entries: Map<string, Entry>;
  /** When Temporal was last known to be running the workflow. */
  heardAt: number;
}

/** How many calls of one workflow may have begun before their activities. */
const MAX_CALLS_AHEAD = 16;
/** A workflow that has been silent for longer may have been terminated or paused, or be handling a signal. */
const MAX_SILENCE_MS = 1000;
/** An activity that comes later than this, or to another process, reads the outcome from the store. */
const KEPT_MS = 5000;

/**
 * The model and skill calls under way in this process. They are kept apart from the activities that wait for them,
 * because a call may begin before its activity, and because Temporal giving up on an activity is no reason to abort or
 * repeat a call.
 */
export class Attempts {
  readonly #workflows = new Map<string, OfWorkflow>();
  readonly #closing = new AbortController();
  #size = 0;

  constructor() {
    setMaxListeners(0, this.closing);
  }

  get closing(): AbortSignal {
    return this.#closing.signal;
  }

  /** How many are running. */
  get size(): number {
    return this.#size;
  }

  /**
   * Waits, in an activity, for the call with this key, starting it if it has not begun. If the call began ahead and its
   * result `mayBeStale`, the work is done again.
   */
  async join<T>(key: string, work: Work<T>, mayBeStale?: (result: T) => boolean): Promise<T> {
    const activity = Context.current();
    const workflowId = currentWorkflowId();
    try {
      this.closing.throwIfAborted();
      this.noteHeard(workflowId);
      const entry = this.#workflows.get(workflowId)?.entries.get(key) ?? this.#start(workflowId, key, work);
      const { ahead } = entry;
      this.#catchUp(workflowId, key, entry);
      const joined = Promise.all([entry.result as Promise<T>, ahead?.onJoin?.()]);
      const [result] = await withHeartbeat(() => Promise.race([joined, activity.cancelled]));
      return ahead && mayBeStale?.(result) ? await this.join(key, work) : result;
    } catch (error) {
      const isRequested = activity.cancellationDetails?.cancelRequested;
      throw error instanceof CancelledFailure && !isRequested ? interrupted() : error;
    }
  }

  noteHeard(workflowId: string): void {
    const workflow = this.#workflows.get(workflowId);
    if (workflow) workflow.heardAt = performance.now();
  }

  /** Whether the workflow has so few calls to catch up with that one more may begin. */
  hasRoomAhead(workflowId: string): boolean {
    const ahead = this.#entriesOf(workflowId).filter(([, entry]) => entry.ahead);
    return !this.closing.aborted && ahead.length < MAX_CALLS_AHEAD;
  }

  /** Starts a call before its activity, unless the workflow is too far behind. `onJoin` runs if that activity comes here. */
  startAhead(workflowId: string, key: string, work: Work<unknown>, onJoin?: () => Promise<unknown>): void {
    const { entries, heardAt } = this.#workflows.get(workflowId) ?? {};
    const isSilent = heardAt !== undefined && performance.now() - heardAt > MAX_SILENCE_MS;
    if (isSilent || entries?.has(key) || !this.hasRoomAhead(workflowId)) return;
    this.#start(workflowId, key, work, { onJoin }).result.catch(() => {});
  }

  /** Resolves when none of the workflow's calls is running, or after `ms`. */
  async quiet(workflowId: string, ms: number): Promise<void> {
    for (const deadline = performance.now() + ms; performance.now() < deadline; ) {
      const running = this.#entriesOf(workflowId).flatMap(([, { isOver, result }]) => (isOver ? [] : [result]));
      if (running.length === 0) return;
      await within(deadline - performance.now(), Promise.allSettled(running));
    }
  }

  /** For calls that an activity has accounted for without joining them. */
  pass(workflowId: string, isPassed: (key: string) => boolean): void {
    for (const [key, entry] of this.#entriesOf(workflowId)) if (isPassed(key)) this.#catchUp(workflowId, key, entry);
  }

  /** Aborts every call. They record nothing, so each runs again wherever the agent is next defined. */
  async close(): Promise<void> {
    this.#closing.abort(interrupted());
    const attempts = [...this.#workflows.values()].flatMap(({ entries }) => [...entries.values()]);
    for (const { controller } of attempts) controller.abort(interrupted());
    await Promise.allSettled(attempts.map(({ result }) => result));
  }

  #entriesOf(workflowId: string): [string, Entry][] {
    return [...(this.#workflows.get(workflowId)?.entries ?? [])];
  }

  #start(workflowId: string, key: string, work: Work<unknown>, ahead?: Entry['ahead']): Entry {
    const workflow = this.#workflows.get(workflowId) ?? { entries: new Map(), heardAt: performance.now() };
    const controller = new AbortController();
    const result = work({ workflowId, controller, isAhead: ahead !== undefined }).finally(() => {
      this.#size--;
      entry.isOver = true;
      const forget = () => this.#catchUp(workflowId, key, entry);
      if (entry.ahead) entry.ahead.expiry = setTimeout(forget, KEPT_MS).unref();
      else forget();
    });
    const entry: Entry = { controller, result, isOver: false, ahead };
    this.#size++;
    workflow.entries.set(key, entry);
    this.#workflows.set(workflowId, workflow);
    return entry;
  }

  /** The call is no longer ahead, and so is kept only for as long as it runs. */
  #catchUp(workflowId: string, key: string, entry: Entry): void {
    clearTimeout(entry.ahead?.expiry);
    entry.ahead = undefined;
    const entries = this.#workflows.get(workflowId)?.entries;
    if (entry.isOver && entries?.delete(key) && entries.size === 0) this.#workflows.delete(workflowId);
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
    // With no reason given, Node would make an error, whose stack trace costs more than a query.
    watch.abort('over');
  }
}
