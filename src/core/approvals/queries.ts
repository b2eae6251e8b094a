import type { Caller } from '../../protocol/caller.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import { turnIdOf } from '../../protocol/events.ts';
import { present } from '../../protocol/json.ts';
import { refs } from '../../protocol/refs.ts';
import type { ApprovalChoice, ApprovalInfo, Page, PageRequest } from '../../protocol/resources.ts';
import { unpack } from '../../store/packed.ts';
import { keysOf } from '../../store/page-keys.ts';
import { readPage } from '../../store/paging.ts';
import { findCall, openApprovals, threadByNumber } from '../../store/rows.ts';
import type { Db, Reading } from '../../store/store.ts';
import type { Row, Thread } from '../../store/tables.ts';
import { inlineOrPreview } from '../threads/values.ts';
import { askersOf } from '../transitions/close-approval.ts';
import { maySee } from '../users/access.ts';

export async function describeApproval(db: Db, n: number): Promise<ApprovalInfo> {
  const approval = await db.selectFrom('approvals').selectAll().where('n', '=', n).executeTakeFirstOrThrow();
  const { id, status, turn, step, position } = approval;
  const call = (await findCall(db, approval)) as Row<'calls'>;
  const thread = (await threadByNumber(db, approval.thread)) as Thread;
  const job = thread.kind === 'job' ? thread : undefined;
  const askers = (await askersOf(db, thread)).map(({ agent, lead }) => lead ?? agent);
  const { value, ref } = inlineOrPreview(unpack(call.arguments), refs.arguments(turn, step, position));
  return {
    id,
    approvalId: id,
    status,
    name: unpack(call.name),
    arguments: value,
    approver: approval.approver,
    agent: thread.agent,
    turnId: turnIdOf(turn),
    callId: call.call_id,
    createdAt: approval.created_at,
    ...present({
      ref,
      user: thread.user,
      chatAgent: thread.lead,
      askedBy: askers.length > 0 ? askers : undefined,
      decidedBy: approval.decided_by,
      decidedAt: approval.decided_at,
      reason: unpack(approval.reason),
      chatId: job ? (await threadByNumber(db, job.chat))?.id : thread.id,
      jobId: job?.id,
      runId: (await threadByNumber(db, approval.run))?.id,
    }),
  };
}

/** The open approvals of a chat's or job's own turn, and of the peers that it is asking. */
export async function pendingApprovals(db: Db, thread: number): Promise<ApprovalInfo[]> {
  const approvals: ApprovalInfo[] = [];
  const open = openApprovals(db).select('n');
  const ofPeers = open.where('n', 'in', askedFor(db, { thread }));
  for (const { n } of await open.where('thread', '=', thread).unionAll(ofPeers).orderBy('n').execute()) {
    approvals.push(await describeApproval(db, n));
  }
  return approvals;
}

function askedFor(db: Db, asker: { thread: number } | { chat: number }) {
  return db
    .selectFrom('approval_askers')
    .select('approval')
    .where((eb) => eb.and(asker));
}

/** Those of a chat include its jobs', and those of a chat or job include the peers' that it asks. */
export function listApprovals(
  { db }: Reading,
  request: PageRequest & { agent?: string; user?: string; chat?: number; job?: number; status?: ApprovalChoice },
): Promise<Page<ApprovalInfo>> {
  const { agent, user, chat, job, status = 'open' } = request;
  let approvals = withStatus(db, status)
    .innerJoin('threads', 'threads.n', 'thread')
    .where((eb) => eb.and({ agent, 'approvals.user_id': user }));
  if (job !== undefined)
    approvals = approvals.where((eb) => eb('thread', '=', job).or('approvals.n', 'in', askedFor(db, { thread: job })));
  if (chat !== undefined) {
    approvals = approvals.where((eb) =>
      eb('thread', '=', chat).or('chat', '=', chat).or('approvals.n', 'in', askedFor(db, { chat })),
    );
  }
  return readPage(request, keysOf(approvals, 'approvals.n'), (n) => describeApproval(db, n));
}

function withStatus(db: Db, status: ApprovalChoice) {
  const all = db.selectFrom('approvals');
  // Each of the two conditions has an index: one for everyone's open approvals, and one for a user's.
  if (status === 'open') return openApprovals(db).where('status', '=', status);
  return status === 'all' ? all : all.where('status', 'in', status === 'decided' ? ['approved', 'refused'] : [status]);
}

export async function getApproval(db: Db, caller: Caller, id: string) {
  const approval = await db.selectFrom('approvals').selectAll().where('id', '=', id).executeTakeFirst();
  if (!approval || !maySee(caller, approval.user_id))
    throw new EvercrewError('NOT_FOUND', `There is no approval "${id}".`);
  return approval;
}
