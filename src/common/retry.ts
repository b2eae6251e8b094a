import { setTimeout as sleep } from 'node:timers/promises';
import { EvercrewError } from '../protocol/errors.ts';

const PATIENCE_MS = 60_000;
export const FIRST_PAUSE_MS = 100;
const BACKOFF = { firstMs: FIRST_PAUSE_MS, maxMs: 1000 };

interface Backoff {
  firstMs: number;
  maxMs: number;
  jitter?: number;
}

/**
 * The wait after a number of earlier waits: it doubles each time. `jitter` is the largest share that is taken off at
 * random.
 */
export function backoffMs(waits: number, { firstMs, maxMs, jitter = 0 }: Backoff): number {
  return Math.min(firstMs * 2 ** waits, maxMs) * (1 - jitter * Math.random());
}

/** Repeats a request that is safe to repeat, for as long as the server is unavailable, up to `patienceMs`. */
export async function retryWhileUnavailable<T>(
  attempt: () => Promise<T>,
  { signal, patienceMs = PATIENCE_MS }: { signal?: AbortSignal; patienceMs?: number },
): Promise<T> {
  const deadline = Date.now() + patienceMs;
  for (let waits = 0; ; waits++) {
    try {
      return await attempt();
    } catch (error) {
      if (!(error instanceof EvercrewError && error.code === 'UNAVAILABLE') || Date.now() > deadline) throw error;
    }
    await sleep(backoffMs(waits, BACKOFF), undefined, { signal });
  }
}
