import { setTimeout } from 'node:timers/promises';

/** Waits between two polls. It rejects if the wait is aborted. */
export type Pause = (ms: number) => Promise<void>;

export const pause: Pause = (ms) => setTimeout(ms);

/** For work that nobody awaits: it can be called off, and does not keep the process alive. */
export function backgroundPause(signal: AbortSignal): Pause {
  return (ms) => setTimeout(ms, undefined, { signal, ref: false });
}

export function pauseSync(ms: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
}
