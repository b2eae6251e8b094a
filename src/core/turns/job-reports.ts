import type { JobState } from '../../protocol/job.ts';
import { present } from '../../protocol/json.ts';
import { type Report, reportPrompt } from '../../protocol/prompts.ts';
import { refs } from '../../protocol/refs.ts';
import { stripTags } from '../../protocol/tags.ts';
import { cut } from '../../protocol/text.ts';
import { unpack } from '../../store/packed.ts';
import { getThread, IS_PENDING, jobStateOf } from '../../store/rows.ts';
import type { Tx } from '../../store/store.ts';
import { clipText, fairShare } from '../context/clip.ts';
import { MAX_VALUE_CHARS } from '../context/window.ts';
import { jobText } from './job-text.ts';

const MAX_REPORTS_CHARS = 4 * MAX_VALUE_CHARS;
const PARTIAL_CHARS = 4000;

/**
 * Claims all of a chat's pending job reports, and returns the prompt that shows them to the model, unless all are
 * stale.
 */
export async function claimReports({ db }: Tx, chat: number): Promise<string | undefined> {
  const rows = await db
    .updateTable('inbox')
    .set({ pending: 0 })
    .where('thread', '=', chat)
    .where(IS_PENDING)
    .where('kind', '=', 'report')
    .returning(['seq', 'notice'])
    .execute();

  const current: { n: number; job: JobState }[] = [];
  for (const row of rows.sort((a, b) => a.seq - b.seq)) {
    const notice = unpack(row.notice);
    if (notice.kind !== 'report') continue;
    const { n } = await getThread(db, 'job', notice.jobId);
    const job = await jobStateOf(db, n);
    // A question may have been answered or cancelled while the chat was busy.
    if (notice.questionId === job.pendingQuestion?.questionId) current.push({ n, job });
  }
  if (current.length === 0) return undefined;

  const lengths = current.map(({ job }) => (job.result ?? job.pendingQuestion?.text ?? '').length);
  const limit = Math.min(MAX_VALUE_CHARS, fairShare(lengths, MAX_REPORTS_CHARS));
  if (lengths.some((length) => length > limit)) {
    await db.updateTable('threads').set({ has_clipped: 1 }).where('n', '=', chat).execute();
  }
  const reports: Report[] = [];
  for (const { n, job } of current) {
    const written = job.status === 'failed' ? stripTags(await jobText(db, n)) : '';
    const texts = present({
      result: job.result && clipText(job.result, limit, refs.jobResult(n)),
      error: job.error,
      partialResult: written.slice(-PARTIAL_CHARS).toWellFormed() || undefined,
      question: job.pendingQuestion && cut(job.pendingQuestion.text, limit),
    });
    reports.push({ jobId: job.id, task: cut(job.task, 500), status: job.status, ...texts });
  }
  return reportPrompt(reports);
}
