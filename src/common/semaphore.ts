import { Lanes } from './lanes.ts';

/** Who asks for a place. */
export interface Claimant {
  isUrgent: boolean;
  /** Those who share a key wait in one line, and the lines take turns. */
  key?: string | null;
  signal?: AbortSignal;
  /** Called if there is no place at once. */
  onWait?(): void;
}

/** The waiters of each key. The key that is next comes first. */
type Lines = Map<Claimant['key'], Set<() => void>>;

/** Lets a number of things happen at once, and shares the places out fairly among those that wait. */
export class Semaphore {
  readonly #lanes = new Lanes<Lines>(new Map(), new Map());
  #free: number;
  #waitingInBackground = 0;

  constructor(size: number) {
    this.#free = size;
  }

  /** How many wait that are not urgent. */
  get waitingInBackground(): number {
    return this.#waitingInBackground;
  }

  /** Resolves with the function that gives the place back. Rejects if the signal aborts first. */
  async acquire({ isUrgent, key, signal, onWait }: Claimant): Promise<() => void> {
    signal?.throwIfAborted();
    if (this.#free > 0) this.#free--;
    else {
      onWait?.();
      await this.#wait(isUrgent ? this.#lanes.urgent : this.#lanes.background, key, signal);
    }
    return () => this.#release();
  }

  #wait(lines: Lines, key: Claimant['key'], signal?: AbortSignal): Promise<void> {
    const line = lines.get(key) ?? new Set();
    const counts = lines === this.#lanes.background ? 1 : 0;
    return new Promise((resolve, reject) => {
      const leave = () => {
        this.#waitingInBackground -= counts;
        signal?.removeEventListener('abort', leave);
        line.delete(leave);
        if (line.size === 0) lines.delete(key);
        if (signal?.aborted) reject(signal.reason);
        else resolve();
      };
      this.#waitingInBackground += counts;
      lines.set(key, line.add(leave));
      signal?.addEventListener('abort', leave);
    });
  }

  #release(): void {
    for (const lines of this.#lanes.next()) {
      for (const [key, line] of lines) {
        lines.delete(key);
        lines.set(key, line);
        line.values().next().value?.();
        return;
      }
    }
    this.#free++;
  }
}
