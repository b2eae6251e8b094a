import { present } from '../protocol/json.ts';
import { type Report, reportPrompt } from '../protocol/prompts.ts';
import { cut } from '../protocol/text.ts';
import { unpack } from '../store/packed.ts';
import { getThread, IS_PENDING, jobStateOf } from '../store/rows.ts';
import type { Tx } from '../store/store.ts';

/** Takes all of a chat's waiting reports, and returns the prompt that surfaces them, if any is still news. */
export async function claimReports({ db }: Tx, chat: number): Promise<string | undefined> {
  const rows = await db
    .updateTable('inbox')
    .set({ pending: 0 })
    .where('thread', '=', chat)
    .where(IS_PENDING)
    .where('kind', '=', 'report')
    .returning(['seq', 'notice'])
    .execute();

  const reports: Report[] = [];
  for (const row of rows.sort((a, b) => a.seq - b.seq)) {
    const notice = unpack(row.notice);
    if (notice.kind !== 'report') continue;
    const job = await jobStateOf(db, (await getThread(db, 'job', notice.jobId)).n);
    // A question may have been answered or cancelled while the chat was busy.
    if (notice.questionId !== job.pendingQuestion?.questionId) continue;
    const news = present({ result: job.result, error: job.error, question: job.pendingQuestion?.text });
    reports.push({ jobId: job.id, task: cut(job.task, 500), status: job.status, ...news });
  }
  return reports.length > 0 ? reportPrompt(reports) : undefined;
}
