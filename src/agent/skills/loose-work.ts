import { promiseHooks } from 'node:v8';

const PATIENCE_MS = 1000;

/**
 * The promises that a skill has made outside its steps, and that are still pending. After `Promise.race([a, b])`, the
 * wait that lost is still open. Only these tell a skill that has gone on to other work from one that needs that wait.
 */
export class LooseWork {
  /** Each with the stack that made it. */
  readonly #pending = new Map<Promise<unknown>, { stack?: string }>();
  readonly #isOwn: () => boolean;
  readonly #onDone: () => void;
  #stopHook?: () => void;
  #timer?: NodeJS.Timeout;

  /** `isOwn` says whether the code that is running now is the skill's. */
  constructor(isOwn: () => boolean, onDone: () => void) {
    this.#isOwn = isOwn;
    this.#onDone = onDone;
  }

  get isPending(): boolean {
    return this.#pending.size > 0;
  }

  /**
   * Timers, `fetch` and database drivers call `new Promise`. The promise of an async function or of `Promise.all` may
   * stand for nothing but waits, so those alone keep a call running for only a moment.
   */
  get isInputOrOutput(): boolean {
    const makerOf = (stack: unknown) =>
      String(stack)
        .split('\n')
        .find((line) => /^\s+at (?!.*node:internal\/promise_hooks)/.test(line));
    return [...this.#pending.values()].some(({ stack }) => makerOf(stack)?.includes('new Promise'));
  }

  /** The hook slows every promise of the process, so it is on only from here until `stop()`. */
  watch(): void {
    const init = (promise: Promise<unknown>, parent?: Promise<unknown>) => {
      if (parent || !this.#isOwn()) return;
      const origin = {};
      Error.captureStackTrace(origin, init);
      this.#pending.set(promise, origin);
      this.#timer?.refresh();
    };
    const settled = (promise: Promise<unknown>) => {
      if (this.#pending.delete(promise) && this.#pending.size === 0) setImmediate(this.#onDone);
    };
    this.#stopHook ??= promiseHooks.createHook({ init, settled }) as () => void;
    this.#timer ??= setInterval(() => {
      if (this.isInputOrOutput) return;
      this.stop();
      this.#onDone();
    }, PATIENCE_MS).unref();
  }

  ignore(promise: Promise<unknown>): void {
    this.#pending.delete(promise);
  }

  stop(): void {
    this.#stopHook?.();
    clearInterval(this.#timer);
    this.#stopHook = undefined;
    this.#timer = undefined;
    this.#pending.clear();
  }
}
