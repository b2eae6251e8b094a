/** New work that Temporal has no room for waits here, where it can be put in a fair order. */
import { sql } from 'kysely';
import { preparedOne } from '../../store/prepared.ts';
import { IS_HELD } from '../../store/rows.ts';
import type { Tx } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';

/** Signals that arrive together share a workflow task. One at a time, a flood would cost Temporal half as much again. */
const TURNS_AT_ONCE = 5;

/** Whether a job, a run or a request may have its workflow now. If not, it is put in the backlog. */
export async function enterOrHold(tx: Tx, thread: Thread): Promise<boolean> {
  if (tx.intake.enter(thread)) return true;
  await hold(tx, thread);
  return false;
}

const lineOf = preparedOne((db, chat: number) =>
  db.selectNoFrom([
    sql<boolean>`exists (select 1 from backlog where thread = ${chat})`.as('hasHeld'),
    sql<boolean>`(exists (select 1 from turns where thread = ${chat} and ended_at is null)
      or exists (select 1 from inbox where thread = ${chat} and pending = 1))`.as('isBusy'),
  ]),
);

/**
 * The same for a message or a report that asks a chat for a turn, and is about to be posted. It never passes one that is
 * held. Otherwise a report is not held, since it only finishes earlier work.
 */
export async function enterOrHoldTurn(tx: Tx, chat: Thread, cause: 'message' | 'report'): Promise<boolean> {
  const { hasHeld, isBusy } = await lineOf(tx.db, chat.n);
  if (hasHeld) return false;
  // Behind another turn it needs no place, since no worker could take it up yet.
  if (cause === 'report' || (isBusy ? tx.intake.isOpen : tx.intake.enter(chat))) return true;
  await hold(tx, chat);
  return false;
}

async function hold({ db, now, announce }: Tx, { n, kind, user }: Thread): Promise<void> {
  await db
    .insertInto('backlog')
    .values({ thread: n, is_chat: kind === 'chat' ? 1 : 0, user_key: user ?? '', queued_at: now, since: now })
    .onConflict((conflict) => conflict.doNothing())
    .execute();
  announce('backlog');
}

/** Returns false if another process was first. */
export async function leaveBacklog({ db, announce }: Tx, thread: number): Promise<boolean> {
  const { numDeletedRows } = await db.deleteFrom('backlog').where('thread', '=', thread).executeTakeFirstOrThrow();
  announce(`events:${thread}`);
  return numDeletedRows > 0n;
}

/**
 * Lets a chat's oldest held rows be sent, and puts the chat behind its user's others if it has more. Returns whether a
 * turn will follow.
 */
export async function releaseTurns(tx: Tx, chat: number): Promise<boolean> {
  const { db, now } = tx;
  const held = db.updateTable('inbox').where('thread', '=', chat).where(IS_HELD);
  // These were stopped while they waited, and so their workflow need never hear of them.
  await held.set({ sent: 1 }).where('kind', '=', 'message').where('pending', '=', 0).execute();
  const rows = await db
    .selectFrom('inbox')
    .select(['seq', 'pending', 'created_at'])
    .where('thread', '=', chat)
    .where(IS_HELD)
    .orderBy('seq')
    .limit(TURNS_AT_ONCE + 1)
    .execute();
  const [next] = rows.splice(TURNS_AT_ONCE);
  await held
    .set({ sent: 0 })
    .where('seq', '<=', rows.at(-1)?.seq ?? 0)
    .execute();
  if (next)
    await db
      .updateTable('backlog')
      .set({ queued_at: now, since: next.created_at })
      .where('thread', '=', chat)
      .execute();
  else await leaveBacklog(tx, chat);
  tx.announce(`inbox:${chat}`);
  return rows.some(({ pending }) => pending);
}

/** Says that a worker has taken up the thread's new work, which frees its place. A request's work is that of its job. */
export function markTaken({ announce }: Tx, { n, parent }: Pick<Thread, 'n' | 'parent'>): void {
  announce(`taken:${n}`);
  if (parent !== null) announce(`taken:${parent}`);
}
