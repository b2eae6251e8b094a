import { describeBacklog, hasHeldWork } from '../../core/backlog/queries.ts';
import type { Log } from '../../core/telemetry/log.ts';
import { LATE_BACKLOG_MS } from '../../protocol/limits.ts';
import type { Store } from '../../store/store.ts';

const REPEAT_MS = 60_000;

/** Returns a check, to be run now and then, that logs when new work has waited long, and when that is over. */
export function backlogLogger(store: Store, log: Log): () => Promise<void> {
  let warnedAt: number | undefined;
  return async () => {
    const backlog = await store.read(async (reading) =>
      (await hasHeldWork(reading.db)) ? describeBacklog(reading, store.limits.maxBacklog) : undefined,
    );
    if (!backlog?.held) {
      if (warnedAt !== undefined) log.info({}, 'The backlog has drained');
      warnedAt = undefined;
    } else if (backlog.ageMs >= LATE_BACKLOG_MS && Date.now() - (warnedAt ?? 0) >= REPEAT_MS) {
      log.warn(backlog, 'New work is waiting for capacity');
      warnedAt = Date.now();
    }
  };
}
