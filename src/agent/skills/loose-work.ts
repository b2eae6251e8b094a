import { promiseHooks } from 'node:v8';

/**
 * The promises that a skill has made outside its steps, and that are still pending. After `Promise.race([a, b])`, the
 * wait that lost is still open. Only these tell a skill that has gone on to other work from one that needs that wait.
 */
export class LooseWork {
  readonly #pending = new Set<Promise<unknown>>();
  readonly #isOwn: () => boolean;
  readonly #onDone: () => void;
  #stopHook?: () => void;

  /** `isOwn` says whether the code that is running now is the skill's. */
  constructor(isOwn: () => boolean, onDone: () => void) {
    this.#isOwn = isOwn;
    this.#onDone = onDone;
  }

  get isPending(): boolean {
    return this.#pending.size > 0;
  }

  /** The hook slows every promise of the process, so it is on only from here until `stop()`. */
  watch(): void {
    this.#stopHook ??= promiseHooks.createHook({
      init: (promise, parent) => {
        if (!parent && this.#isOwn()) this.#pending.add(promise);
      },
      settled: (promise) => {
        if (this.#pending.delete(promise) && this.#pending.size === 0) setImmediate(this.#onDone);
      },
    }) as () => void;
  }

  ignore(promise: Promise<unknown>): void {
    this.#pending.delete(promise);
  }

  stop(): void {
    this.#stopHook?.();
    this.#stopHook = undefined;
    this.#pending.clear();
  }
}
