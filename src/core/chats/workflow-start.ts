import type { ChatOpening } from '../../protocol/temporal.ts';
import { unpack } from '../../store/packed.ts';
import { IS_RELEASED, pendingRows, runningTurn, UNFINISHED } from '../../store/rows.ts';
import type { Tx } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import { firstHeldRow } from '../backlog/queries.ts';
import { briefOf } from '../jobs/jobs.ts';
import { turnsAhead } from '../turns/run-ahead.ts';
import { openThread, positionIn } from '../turns/workflow-start.ts';

const RECENT_JOBS = 20;

export async function openChat(tx: Tx, chat: Thread, continued: boolean): Promise<ChatOpening> {
  const { db } = tx;
  const turn = await runningTurn(db, chat.n);
  const position = turn && !turn.is_ahead ? await positionIn(tx, turn) : undefined;
  const pending = await pendingRows(db, chat.n).where(IS_RELEASED).execute();
  const ofKind = (kind: string) => pending.filter((row) => row.kind === kind).map((row) => row.seq);

  const recent = db
    .selectFrom('threads')
    .select('n')
    .where('chat', '=', chat.n)
    .orderBy('n', 'desc')
    .limit(RECENT_JOBS);
  const jobs = await db
    .selectFrom('jobs')
    .innerJoin('threads', 'n', 'thread')
    .select(['id', 'workflow_id', 'jobs.agent', 'jobs.lead', 'state'])
    .where('jobs.chat', '=', chat.n)
    .where((eb) => eb('status', 'in', UNFINISHED).or('thread', 'in', recent))
    .orderBy('n')
    .execute();
  return {
    ...(await openThread(tx, chat)),
    position: continued ? position : undefined,
    leftBehind: continued ? undefined : position,
    messages: [...(await turnsAhead(db, chat.n)), ...ofKind('message')],
    reports: ofKind('report'),
    heldFrom: await firstHeldRow(db, chat.n),
    jobs: jobs.map((job) => briefOf(job, unpack(job.state))),
    idleMs: tx.limits.chatIdleMs,
  };
}
