/** Closes an approval, and emits its events to its chat, its job and the runs that wait for that job. */

import type { ApprovalEvent } from '../../protocol/events.ts';
import { present } from '../../protocol/json.ts';
import { packOptional } from '../../store/packed.ts';
import { prepared } from '../../store/prepared.ts';
import { openApprovals, threadByNumber } from '../../store/rows.ts';
import type { Db, Tx } from '../../store/store.ts';
import type { Row, Thread } from '../../store/tables.ts';
import { emitAgentEvent, emitForAskers } from '../threads/events.ts';
import { lineOf } from '../threads/total-usage.ts';
import { forwardEventToRuns } from './notify-runs.ts';

const openApprovalsOf = prepared((db, thread: number) =>
  openApprovals(db).selectAll().where('thread', '=', thread).orderBy('n'),
);

export async function withdrawApprovals(tx: Tx, thread: Thread): Promise<void> {
  for (const approval of await openApprovalsOf(tx.db, thread.n)) {
    await closeApproval(tx, thread, approval, 'withdrawn');
  }
}

export async function closeApproval(
  tx: Tx,
  thread: Thread,
  { id, n }: Row<'approvals'>,
  status: 'approved' | 'refused' | 'withdrawn',
  { reason, decidedBy }: { reason?: string; decidedBy?: string } = {},
) {
  await tx.db
    .updateTable('approvals')
    .set({ status, decided_at: tx.now, decided_by: decidedBy, reason: packOptional(reason) })
    .where('n', '=', n)
    .execute();
  const details = present({ reason, decidedBy, withdrawn: status === 'withdrawn' || undefined });
  await emitApprovalEvent(tx, thread, {
    name: 'ApprovalResolved',
    data: { approvalId: id, approved: status === 'approved', ...details },
  });
}

export async function emitApprovalEvent(tx: Tx, thread: Thread, { name, data }: ApprovalEvent): Promise<void> {
  const job = thread.kind === 'job' ? thread : undefined;
  const chat = job ? await threadByNumber(tx.db, job.chat) : thread;
  const event = { name, data: { ...data, jobId: job?.id } } as ApprovalEvent;
  await emitAgentEvent(
    tx,
    { agent: thread.agent, lead: thread.lead, user: thread.user, job: job?.n, chat: chat?.n, chatId: chat?.id },
    event,
  );
  await emitForAskers(tx, await askersOf(tx.db, thread), thread, event);
  await forwardEventToRuns(tx, thread, event);
}

/** The chats and jobs that wait for a job through `ask_agent`, nearest first. */
export async function askersOf(db: Db, job: Thread): Promise<Thread[]> {
  const line = await lineOf(db, job.parent);
  return line.filter(({ kind }, index) => (kind === 'chat' || kind === 'job') && line[index - 1]?.kind === 'request');
}
