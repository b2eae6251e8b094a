/** For tests: makes waits end as if time had passed. */
import { sql } from 'kysely';
import type { Reading, Tx } from '../../store/store.ts';
import { post } from '../threads/inbox.ts';

/** Whether no turn can move until time passes, or a person or a notification comes. */
export async function isAtRest({ db, now }: Reading): Promise<boolean> {
  const open = sql`from calls where calls.thread = turns.thread and calls.turn = turns.id and ok is null`;
  const { rows } = await sql`
    select id from turns where ended_at is null and (
      exists (select 1 ${open} and wake_at <= ${now})
      or not exists (select 1 ${open})
      or (select count(*) ${open} and is_parked = 0)
        > (select count(*) from requests where requests.turn = turns.id and requests.ended_at is null)
    )
    union all
    select seq from inbox where pending = 1
      and not exists (select 1 from turns where turns.thread = inbox.thread and ended_at is null)
    union all
    select thread from runs where status = 'running' and (is_reported = 1 or not exists (
      select 1 from run_items where run = runs.thread and status = 'running'
    ))
    limit 1`.execute(db);
  return rows.length === 0;
}

/** Lets at most `ms` pass, and no more than it takes for the next wait to end. Returns how much that was. */
export async function skipToNextWake(tx: Tx, ms: number): Promise<number> {
  const { db, now } = tx;
  const calls = await db
    .selectFrom('calls')
    .select(['thread', 'position', 'wake_at'])
    .where('ok', 'is', null)
    .where('wake_at', 'is not', null)
    .execute();
  const skipped = calls.reduce((least, call) => Math.min(least, Math.max(0, (call.wake_at ?? now) - now)), ms);
  await db
    .updateTable('calls')
    .set((eb) => ({ wake_at: eb('wake_at', '-', skipped) }))
    .where('ok', 'is', null)
    .execute();
  await db
    .updateTable('journal')
    .set((eb) => ({ due_at: eb('due_at', '-', skipped) }))
    .where('settled', 'is', null)
    .execute();
  // Even a call that is not due yet needs a new timer.
  for (const { thread, position } of calls) await post(tx, thread, { kind: 'wake', index: position });
  return skipped;
}
