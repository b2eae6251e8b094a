import { Semaphore } from '../common/semaphore.ts';
import { keyOf, type Scope } from './scope.ts';

/**
 * Lines up one process's writers to a networked store. Waiting here rather than in the database leaves connections to
 * the readers, and keeps writes to one scope in the order in which they were asked for.
 */
export class WriterQueue {
  readonly #connections: Semaphore;
  readonly #lastOf = new Map<string | undefined, Promise<unknown>>();

  constructor(maxWriters: number) {
    this.#connections = new Semaphore(maxWriters);
  }

  run<T>(scope: Scope | undefined, write: () => Promise<T>): Promise<T> {
    const key = scope && keyOf(scope);
    const result = Promise.resolve(this.#lastOf.get(key)).then(async () => {
      const release = await this.#connections.acquire({ isUrgent: true });
      return write().finally(release);
    });
    const forget = () => void (this.#lastOf.get(key) === last && this.#lastOf.delete(key));
    const last: Promise<void> = result.then(forget, forget);
    this.#lastOf.set(key, last);
    return result;
  }
}
