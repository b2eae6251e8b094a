import type { JobState } from '../../protocol/job.ts';
import { isFinal } from '../../protocol/job.ts';
import { present } from '../../protocol/json.ts';
import { MAX_FILES_PER_MESSAGE } from '../../protocol/limits.ts';
import { type Report, reportPrompt } from '../../protocol/prompts.ts';
import { refs } from '../../protocol/refs.ts';
import { stripTags } from '../../protocol/tags.ts';
import { cut } from '../../protocol/text.ts';
import { unpack } from '../../store/packed.ts';
import { getThread, IS_PENDING, jobStateOf } from '../../store/rows.ts';
import type { Tx } from '../../store/store.ts';
import type { Notice, Thread } from '../../store/tables.ts';
import { clipText, fairShare } from '../context/clip.ts';
import { MAX_VALUE_CHARS } from '../context/window.ts';
import { attach, infosOf, savedBy } from '../files/files.ts';
import { postTurn } from '../threads/inbox.ts';
import { jobText } from './job-text.ts';

const MAX_REPORTS_CHARS = 4 * MAX_VALUE_CHARS;
const PARTIAL_CHARS = 4000;

/**
 * Claims a chat's pending job reports for the turn `seq`, and returns the prompt that shows them to the model, unless all
 * are stale. A turn gives one typed result, so reports that are owed to different messages get a turn each.
 */
export async function claimReports(tx: Tx, thread: Thread, seq: number) {
  const { db } = tx;
  const chat = thread.n;
  const pending = db.selectFrom('inbox').select(['seq', 'notice']).where('thread', '=', chat).where(IS_PENDING);
  const current: { n: number; job: JobState }[] = [];
  let typedBy: number | null | undefined;
  let putOff: Extract<Notice, { kind: 'report' }> | undefined;
  for (const row of await pending.where('kind', '=', 'report').orderBy('seq').execute()) {
    const notice = unpack(row.notice);
    if (notice.kind !== 'report') continue;
    const { n } = await getThread(db, 'job', notice.jobId);
    const { state, typed_by } = await db
      .selectFrom('jobs')
      .select(['state', 'typed_by'])
      .where('thread', '=', n)
      .executeTakeFirstOrThrow();
    const job = unpack(state);
    // A question may have been answered or cancelled while the chat was busy.
    if (notice.questionId === job.pendingQuestion?.questionId) {
      if (typedBy !== undefined && typedBy !== typed_by) {
        putOff = { ...notice, status: job.status };
        continue;
      }
      typedBy = typed_by;
      current.push({ n, job });
    }
    await db.updateTable('inbox').set({ pending: 0 }).where('seq', '=', row.seq).execute();
  }
  // The workflow takes this turn to cover every report that it has been sent, so it must be told again.
  if (putOff) await postTurn(tx, thread, putOff);
  if (current.length === 0) return undefined;

  const lengths = current.map(({ job }) => (job.result ?? job.pendingQuestion?.text ?? '').length);
  const limit = Math.min(MAX_VALUE_CHARS, fairShare(lengths, MAX_REPORTS_CHARS));
  if (lengths.some((length) => length > limit)) {
    await db.updateTable('threads').set({ has_clipped: 1 }).where('n', '=', chat).execute();
  }
  const reports: Report[] = [];
  for (const { n, job } of current) {
    await db.updateTable('jobs').set({ reported_in: seq }).where('thread', '=', n).execute();
    const written = job.status === 'failed' ? stripTags(await jobText(db, n)) : '';
    const files = isFinal(job.status) ? await savedBy(db, n) : [];
    await attach(tx, chat, files, { turn: seq, role: 'reported' });
    const texts = present({
      files: infosOf(files.slice(0, MAX_FILES_PER_MESSAGE)),
      result: job.result && clipText(job.result, limit, refs.jobResult(n)),
      error: job.error,
      partialResult: written.slice(-PARTIAL_CHARS).toWellFormed() || undefined,
      question: job.pendingQuestion && cut(job.pendingQuestion.text, limit),
    });
    reports.push({ jobId: job.id, task: cut(job.task, 500), status: job.status, ...texts });
  }
  return { prompt: reportPrompt(reports), typedBy: typedBy ?? null };
}

/** Tells a chat's workflow again that there are reports to take a turn for, if there are. */
export async function repeatReports(tx: Tx, chat: Thread): Promise<void> {
  const { db } = tx;
  const pending = db.selectFrom('inbox').select('notice').where('thread', '=', chat.n).where(IS_PENDING);
  const notice = unpack((await pending.where('kind', '=', 'report').limit(1).executeTakeFirst())?.notice);
  if (notice?.kind !== 'report') return;
  const { status } = await jobStateOf(db, (await getThread(db, 'job', notice.jobId)).n);
  await postTurn(tx, chat, { ...notice, status, surface: true });
}
