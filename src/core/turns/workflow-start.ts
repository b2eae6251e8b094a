/**
 * The state with which a workflow's run begins. These activities must not change any turn: a process that was frozen
 * may run its attempt long after a retry has succeeded, when the workflow has moved on.
 */
import { agentQueue } from '../../protocol/deployment.ts';
import { shorten } from '../../protocol/job.ts';
import { stripTags } from '../../protocol/tags.ts';
import type { ChatOpening, JobOpening, TurnPosition } from '../../protocol/temporal.ts';
import { cut } from '../../protocol/text.ts';
import { unpack } from '../../store/packed.ts';
import { jobStateOf, nextPending, pendingRows, runningTurn, UNFINISHED } from '../../store/rows.ts';
import type { Tx } from '../../store/store.ts';
import type { Row, Thread } from '../../store/tables.ts';
import { briefOf } from '../jobs/jobs.ts';
import { jobText } from '../jobs/queries.ts';
import { openCalls } from '../turns/calls.ts';

const RECENT_JOBS = 20;
/** An opening must fit in one of Temporal's payloads. */
const RECENT_INTERACTIONS = 100;

export async function openChat(tx: Tx, chat: Thread, continued: boolean): Promise<ChatOpening> {
  const { db } = tx;
  const turn = await runningTurn(db, chat.n);
  const position = turn && (await positionIn(tx, turn));
  const goesOn = continued || (turn?.is_ahead === 1 && turn.step === 0);
  const pending = await pendingRows(db, chat.n).execute();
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
    .select(['id', 'workflow_id', 'state'])
    .where('jobs.chat', '=', chat.n)
    .where((eb) => eb('status', 'in', UNFINISHED).or('thread', 'in', recent))
    .orderBy('n')
    .execute();
  return {
    ...(await open(tx, chat)),
    position: goesOn ? position : undefined,
    leftBehind: goesOn ? undefined : position,
    messages: ofKind('message'),
    reports: ofKind('report'),
    jobs: jobs.map((job) => briefOf(job, unpack(job.state))),
    idleMs: tx.limits.chatIdleMs,
  };
}

export async function openJob(tx: Tx, job: Thread): Promise<JobOpening> {
  const turn = await runningTurn(tx.db, job.n);
  const next = await nextPending(tx.db, job.n);
  const state = await jobStateOf(tx.db, job.n);
  return {
    ...(await open(tx, job)),
    position: turn ? await positionIn(tx, turn) : next && { turn: next.seq, step: 0 },
    job: shorten({ ...state, interactions: state.interactions.slice(-RECENT_INTERACTIONS) }),
    partialResult: cut(stripTags(await jobText(tx.db, job.n))),
  };
}

async function open(tx: Tx, thread: Thread) {
  const { db } = tx;
  await db.updateTable('threads').set({ opened: 1 }).where('n', '=', thread.n).where('opened', '=', 0).execute();
  tx.announce(`events:${thread.n}`);
  const rows = db.selectFrom('inbox').select('seq').where('thread', '=', thread.n);
  const last = await rows.orderBy('seq', 'desc').limit(1).executeTakeFirst();
  // A server's throwaway chat may be with an agent that only another process defines.
  const hosts = db.selectFrom('hosts').select('process').where('agent', '=', thread.agent);
  const host =
    thread.process === null ? undefined : await hosts.where('process', '=', thread.process).executeTakeFirst();
  return {
    lastSeq: last?.seq ?? 0,
    queue: agentQueue(tx.deployment.prefix, thread.agent, host?.process),
    maxHistoryEvents: tx.limits.maxHistoryEvents,
  };
}

/**
 * If skill calls are still open, resumes at the step that asked for them. That step's recorded reply makes the workflow
 * run them.
 */
async function positionIn({ db }: Tx, turn: Row<'turns'>): Promise<TurnPosition> {
  const [call] = await openCalls(db, turn.thread, turn.id);
  return { turn: turn.id, step: call?.step ?? turn.step };
}
