import { setTimeout as sleep } from 'node:timers/promises';

/** Resolves with the promise's result, or with `undefined` if that takes too long. The work itself goes on. */
export async function within<T>(ms: number, promise: Promise<T>): Promise<T | undefined> {
  let timer: NodeJS.Timeout | undefined;
  const timeout = new Promise<undefined>((resolve) => {
    timer = setTimeout(resolve, ms, undefined);
  });
  return Promise.race([promise, timeout]).finally(() => clearTimeout(timer));
}

/** Runs `work` now, and again after each pause, without keeping the process alive. Returns a function that stops it. */
export function repeat(pauseMs: number, work: () => Promise<void>, onError: (error: unknown) => void): () => void {
  let timer: NodeJS.Timeout | undefined;
  let isStopped = false;
  const run = async () => {
    await work().catch((error) => isStopped || onError(error));
    if (!isStopped) timer = setTimeout(run, pauseMs).unref();
  };
  void run();
  return () => {
    isStopped = true;
    clearTimeout(timer);
  };
}

/** Makes a job that never overlaps itself. Each call resolves after a run that began no earlier than the call. */
export function coalesced(job: () => Promise<void>, onIdle?: () => void): () => Promise<void> {
  let current: Promise<void> | undefined;
  let next: Promise<void> | undefined;
  const start = () => {
    next = undefined;
    current = job().finally(() => {
      current = undefined;
      if (!next) onIdle?.();
    });
    return current;
  };
  return () => {
    if (next) return next;
    if (!current) return start();
    next = current.then(start, start);
    return next;
  };
}

/** Rejects with the signal's reason if it aborts before the promise resolves. */
export function unlessAborted<T>(promise: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const abort = () => reject(signal.reason);
    signal.addEventListener('abort', abort);
    promise.then(resolve, reject).finally(() => signal.removeEventListener('abort', abort));
  });
}

/** Past this, `setTimeout` fires at once. */
const MAX_DELAY_MS = 2 ** 31 - 1;

/** `setTimeout` for any delay, an infinite one too. Returns a function that cancels it. */
export function after(delayMs: number, callback: () => void): () => void {
  let timer: NodeJS.Timeout;
  const wait = (ms: number) => {
    timer = setTimeout(ms > MAX_DELAY_MS ? () => wait(ms - MAX_DELAY_MS) : callback, Math.min(ms, MAX_DELAY_MS));
  };
  wait(delayMs);
  return () => clearTimeout(timer);
}

/** Returns at once if the time has passed. Rejects with the signal's reason. */
export async function sleepUntil(time: number, signal: AbortSignal): Promise<void> {
  const ms = time - Date.now();
  if (ms > 0) await sleep(ms, undefined, { signal }).catch(() => signal.throwIfAborted());
}
