/** Keeps a job's status and slot in step with its parked calls, whether they wait for a person, a time or a notification. */
import { isFinal, type JobChange, type JobState, shorten } from '../../protocol/job.ts';
import { unpack } from '../../store/packed.ts';
import { openApprovals, openCallsOf, runningTurn } from '../../store/rows.ts';
import type { Db, Tx } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import { type Posting, post } from '../threads/inbox.ts';
import { changeJob, jobRowOf, setParked } from './change-job.ts';
import { statusOnResuming } from './job-slots.ts';

/** An answer that a skill's question has just been given. */
interface SkillAnswer {
  questionId: string;
  answer: string;
  posting: Posting;
}

/** The oldest unanswered question of a job's skills. They are put to the person one at a time. */
export async function nextSkillQuestion(db: Db, job: number) {
  const row = await db
    .selectFrom('journal')
    .select(['n', 'call_id', 'question'])
    .where((eb) => eb.and({ thread: job, kind: 'question' }))
    .where('call_id', 'in', openCallsOf(db, job).select('call_id'))
    .where('settled', 'is', null)
    .where('outcome', 'is', null)
    .orderBy('n')
    .limit(1)
    .executeTakeFirst();
  return row && { ...row, questionId: `question-${job}-${row.n}`, question: unpack(row.question) ?? '' };
}

/** Call this whenever a call is parked, woken or ended, and whenever its approval or question opens or closes. */
export async function syncJobWithCalls(tx: Tx, job: Thread, answered?: SkillAnswer): Promise<void> {
  const { db, now: at } = tx;
  if (job.kind !== 'job' || !(await runningTurn(db, job.n))) return;
  const before = await jobRowOf(db, job.n);
  if (isFinal(before.state.status)) return;
  const calls = await openCallsOf(db, job.n).select('is_parked').execute();
  const isParked = calls.length > 0 && calls.every((call) => call.is_parked);
  const question = await nextSkillQuestion(db, job.n);
  const approval = await openApprovals(db).select('n').where('thread', '=', job.n).executeTakeFirst();
  const status = question || approval ? 'waiting_for_input' : await statusAtWork(tx, job, before, isParked);

  const apply = async (change: Exclude<JobChange, { kind: 'complete' | 'fail' }>, posting?: Posting) => {
    await post(tx, job.n, shorten(change), posting);
    await changeJob(tx, job, change, isParked);
  };
  const shown = before.state.pendingQuestion;
  if (answered) {
    const { posting, ...answer } = answered;
    await apply({ kind: 'answer', at, ...answer, status, isForSkill: true }, posting);
  }
  if (question && question.questionId !== shown?.questionId)
    await apply({ kind: 'ask', at, questionId: question.questionId, question: question.question });
  else if (!answered && !question && (shown || status !== before.state.status))
    await apply(status === 'waiting_for_input' ? { kind: 'hold', at } : { kind: 'resume', at, status });
  else if (!answered && isParked !== before.isParked) await setParked(tx, job, before.state, isParked);
}

async function statusAtWork(tx: Tx, job: Thread, before: { state: JobState; isParked: boolean }, isParked: boolean) {
  const { status } = before.state;
  if (isParked || (status === 'running' && !before.isParked)) return 'running';
  return status === 'queued' ? status : statusOnResuming(tx, job);
}
