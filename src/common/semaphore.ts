interface Waiter {
  isUrgent: boolean;
  enter(): void;
}

/** Lets a number of model calls be in flight at once. The others go in order, urgent ones first. */
export class Semaphore {
  /** The cap, as a waiting turn names it. */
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

  /** Rejects if the signal aborts first. Each entry must be followed by one `leave()`. */
  async enter(isUrgent: boolean, signal: AbortSignal): Promise<void> {
    signal.throwIfAborted();
    if (!this.isFull) return void this.#free--;
    await new Promise<void>((enter, reject) => {
      const waiter = { isUrgent, enter };
      this.#waiting.add(waiter);
      signal.addEventListener('abort', () => this.#waiting.delete(waiter) && reject(signal.reason));
    });
  }

  leave(): void {
    const waiting = [...this.#waiting];
    const next = waiting.find(({ isUrgent }) => isUrgent) ?? waiting[0];
    if (!next) return void this.#free++;
    this.#waiting.delete(next);
    next.enter();
  }
}
