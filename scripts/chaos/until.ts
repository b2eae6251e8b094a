import { setTimeout as sleep } from 'node:timers/promises';

const POLL_MS = 40;

/** It has no limit of its own: the run as a whole notices when nothing moves. */
export async function until<T>(probe: () => T | Promise<T>): Promise<NonNullable<T>> {
  for (;;) {
    const found = await probe();
    if (found) return found;
    await sleep(POLL_MS);
  }
}
