import { type Allowance, recordUsage } from '../src/core/turns/budget.ts';
import { endTurn } from '../src/core/turns/steps.ts';
import { findTurn } from '../src/store/rows.ts';
import type { Store } from '../src/store/store.ts';
import type { Thread } from '../src/store/tables.ts';

const MAX_TIMER_MS = 2 ** 31 - 1;

/** Runs a call, and ends its turn if the budget's time runs out meanwhile. That aborts every call of the turn. */
export async function withTimeBudget<T>(
  store: Store,
  thread: Thread,
  id: number,
  time: Allowance['time'],
  call: () => Promise<T>,
): Promise<T> {
  if (!time) return call();
  const startedAt = Date.now();
  const end = () =>
    store.write(async (tx) => {
      const turn = await findTurn(tx.db, id);
      if (turn?.status !== 'running') return;
      await recordUsage(tx, id, startedAt);
      await endTurn(tx, thread, turn, { status: 'failed', error: time.refusal, isCapped: true });
    });
  // If the store is unavailable, the cap is enforced before the next model call.
  const timer = setTimeout(() => end().catch(() => {}), Math.min(Math.max(0, time.leftMs), MAX_TIMER_MS));
  return call().finally(() => clearTimeout(timer));
}
