/** What has come of a message or a run so far, for a caller that wants one result and may have to come back for it. */
import { isRecord, type Json } from '../../protocol/json.ts';
import { MAX_FILES_PER_MESSAGE } from '../../protocol/limits.ts';
import type { ApprovalInfo, FileInfo } from '../../protocol/resources.ts';
import { joinTexts } from '../../protocol/text.ts';
import { pack, unpack } from '../../store/packed.ts';
import { findTurn, lastEventOf, noSuchThread } from '../../store/rows.ts';
import type { Db, Reading } from '../../store/store.ts';
import { streamOf, type Thread } from '../../store/tables.ts';
import { pendingApprovals } from '../approvals/queries.ts';
import { lastTurnIfIdle } from '../chats/queries.ts';
import { describeRun } from '../pipelines/queries.ts';
import { isPosted } from '../threads/inbox.ts';
import { endOf } from '../turns/turns.ts';

export interface Question {
  jobId: string;
  questionId: string;
  text: string;
}

export interface Outcome {
  status: 'running' | 'completed' | 'failed';
  /** A chat's replies, joined, or a run's output. */
  result: Json;
  error?: string;
  files: FileInfo[];
  questions: Question[];
  approvals: ApprovalInfo[];
  lastEventId: number;
}

const JOB_SKILLS = ['_sre_Worker_Dispatch', '_sre_Worker_Answer', '_sre_Worker_Steer'].map((name) => pack(name));
const RECENT_ASKS = 1000;
const MAX_ASKING_JOBS = 20;

/**
 * The reply to the message of `turn`. If that started or instructed a job, it goes on through the reports until the chat
 * is at rest. Without `turn`, it is that of the last message, with all reports since.
 */
export async function outcomeOfMessage({ db }: Reading, chat: Thread, turn?: number): Promise<Outcome> {
  const messages = db.selectFrom('inbox').select('seq').where('thread', '=', chat.n).where('kind', '=', 'message');
  const first = turn ?? (await messages.orderBy('seq', 'desc').limit(1).executeTakeFirst())?.seq ?? 0;
  const own = await findTurn(db, first);
  if (own && own.thread !== chat.n) throw noSuchThread('chat', chat.id);
  const isAnswered = own ? own.status !== 'running' : !(await isPosted(db, first));
  const calls = db.selectFrom('calls').select('step').where('thread', '=', chat.n).where('turn', '=', first);
  const hasJobs =
    isAnswered && (turn === undefined || (await calls.where('name', 'in', JOB_SKILLS).limit(1).executeTakeFirst()));

  const later = db.selectFrom('turns').selectAll().where('thread', '=', chat.n).where('id', '>', first);
  const reports = hasJobs ? await later.where('message_id', 'is', null).orderBy('id').execute() : [];
  const ends = [];
  for (const row of [own, ...reports]) if (row && row.status !== 'running') ends.push(await endOf(db, row, row.status));
  const asks = hasJobs ? await openAsks(db, chat) : { questions: [], approvals: [] };
  const approvals = [...(await pendingApprovals(db, chat.n)), ...asks.approvals];
  const isOver = isAnswered && (!hasJobs || (asks.questions.length === 0 && (await lastTurnIfIdle(db, chat.n))));
  const last = ends.at(-1);
  const error = last?.error ?? (last?.status === 'stopped' || (!own && turn) ? 'The reply was stopped.' : undefined);
  return {
    status: !isOver ? 'running' : error ? 'failed' : 'completed',
    result: joinTexts(...ends.map(({ text }) => text)),
    error: isOver ? error : undefined,
    files: ends.flatMap(({ files }) => files ?? []),
    questions: asks.questions,
    approvals: isOver ? [] : [...new Map(approvals.map((each) => [each.id, each])).values()],
    lastEventId: await lastEventOf(db, chat),
  };
}

export async function outcomeOfRun(reading: Reading, run: Thread): Promise<Outcome> {
  const { status, output = '', error, steps, lastEventId } = await describeRun(reading, run.n);
  const files = Object.values(steps).flatMap(({ response }) => (Array.isArray(response?.files) ? response.files : []));
  return {
    status: status === 'cancelled' ? 'failed' : status,
    result: output,
    error: status === 'cancelled' ? 'The run was cancelled.' : error,
    // A remote agent's reply may have anything under that name.
    files: files.filter((file) => isRecord(file) && typeof file.id === 'string').slice(0, MAX_FILES_PER_MESSAGE),
    ...(status === 'running' ? await openAsks(reading.db, run) : { questions: [], approvals: [] }),
    lastEventId,
  };
}

/** What the jobs that a chat or a run waits for need of a person. Its events name them, however far down they are. */
async function openAsks(db: Db, thread: Thread): Promise<Pick<Outcome, 'questions' | 'approvals'>> {
  const events = await db
    .selectFrom('events')
    .select('data')
    .where(streamOf(thread), '=', thread.n)
    .where('name', 'in', ['WorkerQuestion', 'ApprovalRequested'])
    .orderBy('id', 'desc')
    .limit(RECENT_ASKS)
    .execute();
  const ids = events.map(({ data }) => (unpack(data) as { jobId?: string }).jobId ?? '');
  const jobs = await db
    .selectFrom('threads')
    .innerJoin('jobs', 'thread', 'n')
    .select(['n', 'state'])
    .where((eb) => eb.and({ kind: 'job', status: 'waiting_for_input' }))
    .where('id', 'in', ['', ...ids])
    .orderBy('n')
    .limit(MAX_ASKING_JOBS)
    .execute();
  const asks: Pick<Outcome, 'questions' | 'approvals'> = { questions: [], approvals: [] };
  for (const { n, state } of jobs) {
    const { id: jobId, pendingQuestion } = unpack(state);
    if (pendingQuestion) asks.questions.push({ jobId, ...pendingQuestion });
    asks.approvals.push(...(await pendingApprovals(db, n)));
  }
  return asks;
}
