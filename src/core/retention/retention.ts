import { repeat } from '../../common/timing.ts';
import type { Store } from '../../store/store.ts';
import type { Log } from '../telemetry/log.ts';
import { prune } from './prune.ts';
import { pruneAll } from './tally.ts';

const SHORTEST_PAUSE_MS = 1000;
const LONGEST_PAUSE_MS = 3600_000;

/** Applies EVERCREW_RETENTION now and from time to time, if it is set. Returns a function that stops that. */
export function startRetention(
  { store, log, retentionMs }: { store: Store; log: Log; retentionMs?: number },
  onError: (error: unknown) => void,
): () => void {
  if (retentionMs === undefined) return () => {};
  const pauseMs = Math.min(Math.max(retentionMs / 10, SHORTEST_PAUSE_MS), LONGEST_PAUSE_MS);
  const apply = async () => {
    const pruned = await pruneAll((after) => prune(store, { olderThanMs: retentionMs, after }));
    if (Object.values(pruned).some(Boolean)) log.info(pruned, 'Pruned what is older than EVERCREW_RETENTION');
  };
  return repeat(pauseMs, apply, onError);
}
