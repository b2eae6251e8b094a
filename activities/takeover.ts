import { isRunningElsewhere } from '../src/core/leases/leases.ts';
import type { Db } from '../src/store/store.ts';
import type { Thread } from '../src/store/tables.ts';
import type { AgentScope } from './scope.ts';

/**
 * Waits until a call that another process has started is over there, or that process's lease has ended. Temporal retries
 * an activity whose heartbeat is late, but that happens to a process that is busy or throttled too, not only to a dead
 * one. `readOpen` returns nothing once the call has an outcome.
 */
export async function waitForOtherProcess(
  scope: AgentScope,
  { n }: Thread,
  readOpen: (db: Db) => Promise<{ process: string | null } | undefined>,
  signal: AbortSignal,
): Promise<void> {
  await scope.store.until(
    ['leases', `events:${n}`, `ended:${n}`],
    async ({ db }) => {
      const call = await readOpen(db);
      return call && (await isRunningElsewhere(db, call, scope)) ? undefined : true;
    },
    signal,
  );
}
