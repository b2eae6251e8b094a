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
