interface Waiter {
  isUrgent: boolean;
  grant(): void;
}

/** Lets a number of model calls be in flight at once. The others go in order, urgent ones first. */
export class Semaphore {
  /** The limit and the name of its setting, for the message that a waiting turn shows. */
  readonly limit: string;
  readonly #waiting = new Set<Waiter>();
  #free: number;

  constructor(size: number, setting: string) {
    this.#free = size;
    this.limit = `${size} (${setting})`;
  }

  get isFull(): boolean {
    return this.#free === 0;
  }

  /** Rejects if the signal aborts first. Each successful call must be followed by one `release()`. */
  async acquire(isUrgent: boolean, signal: AbortSignal): Promise<void> {
    signal.throwIfAborted();
    if (!this.isFull) return void this.#free--;
    await new Promise<void>((grant, reject) => {
      const waiter = { isUrgent, grant };
      this.#waiting.add(waiter);
      signal.addEventListener('abort', () => this.#waiting.delete(waiter) && reject(signal.reason));
    });
  }

  release(): void {
    const waiting = [...this.#waiting];
    const next = waiting.find(({ isUrgent }) => isUrgent) ?? waiting[0];
    if (!next) return void this.#free++;
    this.#waiting.delete(next);
    next.grant();
  }
}
