import { EvercrewError } from '../../protocol/errors.ts';
import { turnIdOf } from '../../protocol/events.ts';
import { present } from '../../protocol/json.ts';
import { refs } from '../../protocol/refs.ts';
import type { ApprovalInfo, Page, PageRequest } from '../../protocol/resources.ts';
import { unpack } from '../../store/packed.ts';
import { keysOf } from '../../store/page-keys.ts';
import { readPage } from '../../store/paging.ts';
import { findCall, openApprovals, threadByNumber } from '../../store/rows.ts';
import type { Db, Reading } from '../../store/store.ts';
import type { Row, Thread } from '../../store/tables.ts';
import { inlineOrPreview } from '../threads/values.ts';

export async function describeApproval(db: Db, n: number): Promise<ApprovalInfo> {
  const approval = await db.selectFrom('approvals').selectAll().where('n', '=', n).executeTakeFirstOrThrow();
  const { id, status, turn, step, position } = approval;
  const call = (await findCall(db, approval)) as Row<'calls'>;
  const thread = (await threadByNumber(db, approval.thread)) as Thread;
  const job = thread.kind === 'job' ? thread : undefined;
  const { value, ref } = inlineOrPreview(unpack(call.arguments), refs.arguments(turn, step, position));
  return {
    id,
    approvalId: id,
    status,
    name: unpack(call.name),
    arguments: value,
    agent: thread.agent,
    turnId: turnIdOf(turn),
    callId: call.call_id,
    createdAt: approval.created_at,
    ...present({
      ref,
      reason: unpack(approval.reason),
      chatId: job ? (await threadByNumber(db, job.chat))?.id : thread.id,
      jobId: job?.id,
      runId: (await threadByNumber(db, approval.run))?.id,
    }),
  };
}

export async function pendingApprovals(db: Db, thread: number): Promise<ApprovalInfo[]> {
  const approvals: ApprovalInfo[] = [];
  for (const { n } of await openApprovals(db).select('n').where('thread', '=', thread).orderBy('n').execute()) {
    approvals.push(await describeApproval(db, n));
  }
  return approvals;
}

/** Open approvals. Those of a chat include its jobs'. */
export function listApprovals(
  { db }: Reading,
  request: PageRequest & { agent?: string; chat?: number; job?: number },
): Promise<Page<ApprovalInfo>> {
  const { agent, chat, job } = request;
  const approvals = openApprovals(db)
    .innerJoin('threads', 'threads.n', 'thread')
    .where((eb) => eb.and({ agent, thread: job }))
    .where((eb) => (chat === undefined ? eb.and([]) : eb('thread', '=', chat).or('chat', '=', chat)));
  return readPage(request, keysOf(approvals, 'approvals.n'), (n) => describeApproval(db, n));
}

export async function getApproval(db: Db, id: string) {
  const approval = await db.selectFrom('approvals').selectAll().where('id', '=', id).executeTakeFirst();
  if (!approval) throw new EvercrewError('NOT_FOUND', `There is no approval "${id}".`);
  return approval;
}
