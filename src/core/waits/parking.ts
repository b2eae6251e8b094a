/** A parked call waits in the store. It holds no process and no slot, and its workflow keeps its timer. */

import type { Outcome } from '../../agent/skills/journal.ts';
import { turnIdOf } from '../../protocol/events.ts';
import type { WaitingFor } from '../../protocol/resources.ts';
import type { Held } from '../../protocol/temporal.ts';
import { pack, packOptional } from '../../store/packed.ts';
import { type CallKey, findCall, jobStatusOf, openCallsOf } from '../../store/rows.ts';
import type { Reading, Tx } from '../../store/store.ts';
import type { Row, Thread } from '../../store/tables.ts';
import { emitOwnEvent } from '../threads/events.ts';
import { post } from '../threads/inbox.ts';
import { syncJobWithCalls } from '../transitions/sync-job.ts';
import { updateCall } from '../turns/calls.ts';

/** Earlier crashes are forgotten here, or a call that lives through a year of deploys would be given up. */
export async function parkCall(tx: Tx, thread: Thread, call: Row<'calls'>, dueAt?: number, waiting?: WaitingFor) {
  await updateCall(tx.db, call)
    .set({
      is_parked: 1,
      wake_at: dueAt ?? null,
      waiting: packOptional(waiting),
      must_reach: null,
      process: null,
      uncounted_starts: call.starts - call.throws,
      excused: 0,
    })
    .execute();
  await syncJobWithCalls(tx, thread);
  if (waiting) await emitOwnEvent(tx, thread, { name: 'waiting', data: { turnId: turnIdOf(call.turn), ...waiting } });
  tx.announce(`events:${thread.n}`);
}

/** Tells a call that one of its waits is over, whether it is parked or running. */
export async function wakeCall(tx: Tx, { thread, call_id }: Pick<Row<'journal'>, 'thread' | 'call_id'>): Promise<void> {
  tx.announce(`waits:${thread}`);
  const parked = openCallsOf(tx.db, thread).where((eb) => eb.and({ call_id, is_parked: 1 }));
  const call = await parked.select(['thread', 'turn', 'step', 'position', 'wake_at']).executeTakeFirst();
  if (!call) return;
  await updateCall(tx.db, call)
    .set({ wake_at: Math.min(tx.now, call.wake_at ?? tx.now) })
    .execute();
  await post(tx, thread, { kind: 'wake', index: call.position });
}

export function isDue({ is_parked, wake_at }: Row<'calls'>, now: number): boolean {
  return is_parked === 1 && wake_at !== null && wake_at <= now;
}

/** Takes a call out of the store, if its time has come. Its job then needs a slot again, and may be queued. */
export async function unparkCall(tx: Tx, thread: Thread, key: CallKey): Promise<void> {
  const call = await findCall(tx.db, key);
  if (call?.ok !== null || !isDue(call, tx.now)) return;
  await updateCall(tx.db, key).set({ is_parked: 0, wake_at: null, waiting: null }).execute();
  // A question that has timed out is closed before the run, or its job would go on without having taken a slot.
  await tx.db
    .updateTable('journal')
    .set({ outcome: pack<Outcome>({}) })
    .where((eb) => eb.and({ thread: thread.n, call_id: call.call_id, kind: 'question' }))
    .where('settled', 'is', null)
    .where('outcome', 'is', null)
    .where('due_at', '<=', tx.now)
    .execute();
  await syncJobWithCalls(tx, thread);
  tx.announce(`events:${thread.n}`);
}

/** What to tell the workflow of a call that is parked, or that has waited and whose job now needs a slot to go on. */
export async function heldAs({ db }: Reading, call: Row<'calls'>, hasApproval: boolean): Promise<Held | undefined> {
  if (call.is_parked && call.ok === null) return { isParked: true, dueAt: call.wake_at ?? undefined };
  if (call.entries === 0 && !hasApproval) return undefined;
  return (await jobStatusOf(db, call.thread)) === 'queued' ? { isParked: true } : undefined;
}
