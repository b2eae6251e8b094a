import { setTimeout as sleep } from 'node:timers/promises';
import { EvercrewError } from '../protocol/errors.ts';

const PATIENCE_MS = 60_000;
export const FIRST_PAUSE_MS = 100;
const LONGEST_PAUSE_MS = 1000;

/** Repeats a request that is safe to repeat, for as long as the server is away and patience lasts. */
export async function retryWhileUnavailable<T>(
  attempt: () => Promise<T>,
  { signal, patienceMs = PATIENCE_MS }: { signal?: AbortSignal; patienceMs?: number },
): Promise<T> {
  const deadline = Date.now() + patienceMs;
  for (let pauseMs = FIRST_PAUSE_MS; ; pauseMs = Math.min(pauseMs * 2, LONGEST_PAUSE_MS)) {
    try {
      return await attempt();
    } catch (error) {
      if (!(error instanceof EvercrewError && error.code === 'UNAVAILABLE') || Date.now() > deadline) throw error;
    }
    await sleep(pauseMs, undefined, { signal });
  }
}
