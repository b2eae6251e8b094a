import { setTimeout as sleep } from 'node:timers/promises';
import { WorkflowExecutionAlreadyStartedError, WorkflowNotFoundError } from '@temporalio/client';
import { coalesced, repeat } from '../common/timing.ts';
import type { Log } from '../core/telemetry/log.ts';
import { markSent, threadsWithUnsent, unsentNotices } from '../core/threads/inbox.ts';
import { isOpened, markTerminated, workflowsToTerminate } from '../core/threads/threads.ts';
import { launchOf } from '../core/threads/workflow-inputs.ts';
import { refs } from '../protocol/refs.ts';
import { startOptions } from '../protocol/temporal.ts';
import { INLINE_CHARS } from '../protocol/text.ts';
import { userTopic } from '../store/changes.ts';
import { threadByNumber } from '../store/rows.ts';
import type { Store } from '../store/store.ts';
import type { Notice, Thread } from '../store/tables.ts';
import { reasonOf, type Temporal } from './temporal.ts';

const RETRY_MS = 1000;
const BATCH = 100;
/** Long enough to get a request out to a model, and far less than any takes to reply. */
const BRIEF_DELAY_MS = 25;

/**
 * Carries what the store has admitted to Temporal: each inbox row as a signal, in order for each thread, until it is
 * marked sent. Workflows drop repeats, so any process may do this for any row.
 */
export class InboxDispatcher {
  readonly #store: Store;
  readonly #temporal: Temporal;
  readonly #log: Log;
  readonly #senders = new Map<number, () => Promise<void>>();
  readonly #pauses = new Map<number, Promise<unknown>>();
  readonly #stops: (() => void)[];
  #lastError?: string;

  /** Ends the workflows of deleted threads. It never rejects. */
  readonly terminateErased = coalesced(() => this.#terminateErased().catch((error) => this.#report(error)));

  constructor(store: Store, temporal: Temporal, log: Log) {
    this.#store = store;
    this.#temporal = temporal;
    this.#log = log;
    this.#stops = [
      store.changes.subscribe(['all'], (topic, isForeign) => {
        // Each process sends what it has admitted itself, and the others' only if that is left over.
        if (isForeign) return;
        if (topic?.startsWith('inbox:')) void this.deliver(Number(topic.slice('inbox:'.length)));
        if (topic === 'erasures') void this.terminateErased();
      }),
      repeat(
        RETRY_MS,
        () => this.#deliverLeftovers(),
        (error) => this.#report(error),
      ),
    ];
  }

  get isBusy(): boolean {
    return this.#senders.size > 0;
  }

  /** Resolves once the thread's rows have been sent, or have failed and been left for the next round. */
  deliver(thread: number): Promise<void> {
    const sender =
      this.#senders.get(thread) ??
      coalesced(
        () => this.#sendAll(thread).catch((error) => this.#report(error)),
        () => this.#senders.delete(thread),
      );
    this.#senders.set(thread, sender);
    return sender();
  }

  /**
   * Keeps a thread's rows back for a moment, so that signalling them does not slow the model call that runs ahead.
   */
  delayBriefly(thread: number): void {
    this.#pauses.set(
      thread,
      sleep(BRIEF_DELAY_MS).then(() => this.#pauses.delete(thread)),
    );
  }

  stop(): void {
    for (const stop of this.#stops.splice(0)) stop();
  }

  async #deliverLeftovers(): Promise<void> {
    const unsent = await this.#store.read(({ db }) => threadsWithUnsent(db));
    const threads = unsent.filter((thread) => !this.#senders.has(thread));
    while (threads.length > 0) await Promise.all(threads.splice(0, BATCH).map((thread) => this.deliver(thread)));
    await this.terminateErased();
  }

  async #sendAll(n: number): Promise<void> {
    await this.#pauses.get(n);
    for (;;) {
      const { thread, rows, isHeld } = await this.#store.read(async ({ db }) => {
        const rows = await unsentNotices(db, n, BATCH);
        const thread = rows.length > 0 ? await threadByNumber(db, n) : undefined;
        // A step's request learns of its outcome only by signal, and a signal sent before its run has started the
        // workflow would be lost.
        return { rows, thread, isHeld: thread?.kind === 'request' && !(await isOpened(db, n)) };
      });
      if (!thread || isHeld) return;
      for (const { seq, notice } of rows) {
        await this.#send(thread, seq, notice).catch(ignoreGoneOrStarted);
        await this.#store.writeUnlocked(({ db }) => markSent(db, seq));
      }
      this.#lastError = undefined;
      if (rows.length < BATCH) return;
    }
  }

  async #send(thread: Thread, seq: number, { kind, ...fields }: Notice): Promise<unknown> {
    const isCut = kind === 'message' && 'text' in fields && String(fields.text).length >= INLINE_CHARS - 1;
    const payload = this.#temporal.forHistory({ ...fields, ref: isCut ? refs.input(seq) : undefined, seq });
    // A job that is not running yet will read all this from the store, and one that has ended has no use for it.
    if (kind !== 'open' && (thread.kind !== 'chat' || kind === 'stop')) {
      return this.#temporal.call(({ workflow }) => workflow.getHandle(thread.workflow_id).signal(kind, payload));
    }
    const launch = await this.#store.read(({ db }) => launchOf(db, thread));
    const start = startOptions(this.#temporal.forHistory(launch), this.#temporal.isSearchable);
    // Children take this key over. It is a hash, since a user's id may be personal data.
    const fairnessKey = thread.user === null ? undefined : userTopic(thread.user);
    const options = { ...start, priority: { ...start.priority, fairnessKey }, taskQueue: this.#temporal.queue };
    return this.#temporal.call<unknown>(({ workflow }) =>
      kind === 'open'
        ? workflow.start(launch.type, options)
        : workflow.signalWithStart('chat', { ...options, signal: kind, signalArgs: [payload] }),
    );
  }

  async #terminateErased(): Promise<void> {
    for (const id of await this.#store.read(({ db }) => workflowsToTerminate(db))) {
      await this.#temporal
        .call(({ workflow }) =>
          workflow.getHandle(id).terminate('Its chat was deleted, or its run has a new workflow.'),
        )
        .catch(ignoreGoneOrStarted);
      await this.#store.scopedTo({ name: 'erasures' }).writeUnsynced((tx) => markTerminated(tx, id));
    }
  }

  #report(error: unknown): void {
    const reason = reasonOf(error);
    if (reason === this.#lastError || this.#stops.length === 0) return;
    this.#lastError = reason;
    this.#log.warn(
      { error: reason },
      'Could not pass accepted work on to Temporal; it is kept and will be tried again',
    );
  }
}

function ignoreGoneOrStarted(error: unknown): void {
  if (!(error instanceof WorkflowNotFoundError || error instanceof WorkflowExecutionAlreadyStartedError)) throw error;
}
