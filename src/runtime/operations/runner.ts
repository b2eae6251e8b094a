import { within } from '../../common/timing.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import type { Topic } from '../../store/changes.ts';
import { getThread, threadByNumber } from '../../store/rows.ts';
import type { Reading, Tx } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import type { Runtime } from '../runtime.ts';

/** How long a caller waits for Temporal to be sent what the store has accepted. The work is kept either way. */
export const DELIVERY_MS = 2000;

interface Admission {
  thread: Thread;
  onCommit?(): void;
}

/** The ways in which every operation admits, reads and waits. */
export class OperationRunner {
  readonly #runtime: Runtime;

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  /** New work is refused while Temporal is known to be unavailable. */
  async admit<T extends Admission>(body: (tx: Tx) => Promise<T>): Promise<T> {
    this.#runtime.closing.throwIfAborted();
    await this.#runtime.temporal.assertUp();
    return this.admitAlways(body);
  }

  /**
   * Works even while Temporal is unavailable. That is enough for stopping work, since running calls watch the store and
   * abort.
   */
  async admitAlways<T extends Admission>(body: (tx: Tx) => Promise<T>): Promise<T> {
    const admitted = await this.#runtime.store.write(body);
    admitted.onCommit?.();
    await within(DELIVERY_MS, this.#runtime.inboxDispatcher.deliver(admitted.thread.n));
    return admitted;
  }

  reading<T>(kind: Thread['kind'], id: string, body: (reading: Reading, thread: Thread) => Promise<T>): Promise<T> {
    return this.#runtime.store.read(async (reading) => body(reading, await getThread(reading.db, kind, id)));
  }

  until<T>(
    thread: Thread,
    topics: Topic[],
    signal: AbortSignal | undefined,
    probe: (reading: Reading) => Promise<T | undefined>,
  ): Promise<T> {
    const probeWhileThere = async (reading: Reading) => {
      if (await threadByNumber(reading.db, thread.n)) return probe(reading);
      throw new EvercrewError('NOT_FOUND', `The ${thread.kind} "${thread.id}" was deleted.`);
    };
    return this.#runtime.store.until(topics, probeWhileThere, signal);
  }
}
