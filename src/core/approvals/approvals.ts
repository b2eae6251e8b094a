/** Skill calls that are parked until a person decides. */

import type { Caller } from '../../protocol/caller.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import { refs } from '../../protocol/refs.ts';
import type { Approver } from '../../protocol/resources.ts';
import { unpack } from '../../store/packed.ts';
import { preparedFirst } from '../../store/prepared.ts';
import { type CallKey, findCall, LAST_NOTIFICATION, openApprovals, threadByNumber } from '../../store/rows.ts';
import type { Tx } from '../../store/store.ts';
import type { Row, Thread } from '../../store/tables.ts';
import { generateId } from '../threads/ids.ts';
import { post } from '../threads/inbox.ts';
import { inlineOrPreview } from '../threads/values.ts';
import { askersOf, closeApproval, emitApprovalEvent } from '../transitions/close-approval.ts';
import { enclosingRun } from '../transitions/notify-runs.ts';
import { syncJobWithCalls } from '../transitions/sync-job.ts';
import { failure, recordResult, updateCall } from '../turns/calls.ts';
import { mayDecide } from '../users/access.ts';

export const approvalOf = preparedFirst((db, { thread, turn, step, position }: CallKey) =>
  db
    .selectFrom('approvals')
    .select(['id', 'status'])
    .where((eb) => eb.and({ thread, turn, step, position })),
);

/** Opens an approval for a call, unless the call already has an approval or a result. */
export async function requestApproval(tx: Tx, thread: Thread, key: CallKey, approver: Approver): Promise<void> {
  const { db, now } = tx;
  const call = await findCall(db, key);
  if (call?.ok !== null || (await approvalOf(db, key))) return;
  const { turn, step, position } = key;
  const id = generateId('approval');
  const run = await enclosingRun(db, thread);
  const { n: approval } = await db
    .insertInto('approvals')
    .values({
      id,
      thread: thread.n,
      turn,
      step,
      position,
      status: 'open',
      run,
      user_id: thread.user,
      approver,
      created_at: now,
    })
    .returning('n')
    .executeTakeFirstOrThrow();
  for (const { n, kind, chat } of await askersOf(db, thread)) {
    await db
      .insertInto('approval_askers')
      .values({ approval, thread: n, chat: kind === 'chat' ? n : chat })
      .execute();
  }

  const { value, ref } = inlineOrPreview(unpack(call.arguments), refs.arguments(turn, step, position));
  const data = { approvalId: id, callId: call.call_id, name: unpack(call.name), arguments: value, ref };
  await emitApprovalEvent(tx, thread, { name: 'ApprovalRequested', data });
  await updateCall(db, key).set({ is_parked: 1 }).execute();
  await syncJobWithCalls(tx, thread);
}

/**
 * A refusal is the call's result at once. An approved call runs when its activity next finds the decision. Returns the
 * call's thread.
 */
export async function decideApproval(
  tx: Tx,
  caller: Caller,
  approval: Row<'approvals'>,
  { approved, reason }: { approved: boolean; reason?: string },
): Promise<Thread> {
  const { db } = tx;
  const { id } = approval;
  const thread = (await threadByNumber(db, approval.thread)) as Thread;
  if (!mayDecide(caller, approval.approver))
    throw new EvercrewError('FORBIDDEN', `Only the operator may decide the approval "${id}".`);
  if (approval.status !== 'open') {
    throw new EvercrewError('CONFLICT', `The approval "${id}" is no longer open: it was ${approval.status}.`);
  }
  await closeApproval(tx, thread, approval, approved ? 'approved' : 'refused', {
    reason,
    decidedBy: caller.user ?? 'operator',
  });
  if (!approved) {
    const refusal = `A person refused this call, and it did not run.${reason ? ` Their reason: ${reason}` : ''}`;
    await recordResult(tx, thread, approval, failure(refusal));
  }
  // The call begins only now, so it takes no notification from before.
  await updateCall(db, approval).set({ is_parked: 0, notified: LAST_NOTIFICATION }).execute();
  // Before the decision, so that the workflow knows whether the call must wait for a slot.
  await syncJobWithCalls(tx, thread);
  await post(tx, thread.n, { kind: 'decision', approvalId: id, approved });
  return thread;
}

/** Passes over an approval that is not this thread's, or is no longer open. */
export async function decideIfOpen(
  tx: Tx,
  caller: Caller,
  thread: Thread,
  id: string,
  decision: { approved: boolean; reason?: string },
): Promise<void> {
  const open = openApprovals(tx.db).selectAll().where('thread', '=', thread.n).where('id', '=', id);
  for (const approval of await open.execute()) await decideApproval(tx, caller, approval, decision);
}
