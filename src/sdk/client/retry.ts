import { hasCode } from './errors.ts';
import type { RetryOptions } from './options.ts';

const PATIENCE_MS = 60_000;
const FIRST_PAUSE_MS = 100;
const MAX_PAUSE_MS = 1000;

/** Repeats a request that is safe to repeat, for as long as the server is unavailable, up to `patienceMs`. */
export async function retryWhileUnavailable<T>(
  attempt: () => Promise<T>,
  { signal, patienceMs = PATIENCE_MS }: RetryOptions,
): Promise<T> {
  const deadline = Date.now() + patienceMs;
  for (let pauses = 0; ; pauses++) {
    try {
      return await attempt();
    } catch (error) {
      if (!hasCode(error, 'UNAVAILABLE') || Date.now() >= deadline) throw error;
    }
    await backOff(pauses, signal);
  }
}

/** Each pause is twice the last. A random part keeps the clients of a restarted server from all coming at once. */
export function backOff(pauses: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const end = () => {
      clearTimeout(timer);
      signal?.removeEventListener('abort', end);
      if (signal?.aborted) reject(signal.reason);
      else resolve();
    };
    const timer = setTimeout(end, Math.min(FIRST_PAUSE_MS * 2 ** pauses, MAX_PAUSE_MS) * (1 - Math.random() / 4));
    signal?.addEventListener('abort', end);
  });
}
