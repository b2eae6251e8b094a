import type { JobStatus } from '../../protocol/job.ts';
import { present } from '../../protocol/json.ts';
import type { JobInfo, Page, PageRequest } from '../../protocol/resources.ts';
import { stripLiveTags, stripTags } from '../../protocol/tags.ts';
import { joinTexts } from '../../protocol/text.ts';
import { draftText } from '../../store/drafts.ts';
import { unpack } from '../../store/packed.ts';
import { keysOf } from '../../store/page-keys.ts';
import { readPage } from '../../store/paging.ts';
import { jobStateOf, runningTurn, spentBy, threadByNumber } from '../../store/rows.ts';
import type { Db, Reading } from '../../store/store.ts';
import { usageOf } from '../../store/usage.ts';
import { pendingApprovals } from '../approvals/queries.ts';
import { attachmentsOf, infosOf } from '../files/files.ts';
import { hasWords, isCreatedIn, type Search } from '../search/conditions.ts';
import { totalUsageOf } from '../threads/total-usage.ts';
import { waitReasonOfJob } from '../threads/waiting-for.ts';
import { productsOf } from '../transitions/job-products.ts';
import { jobText } from '../turns/job-text.ts';

export interface JobFilter extends Search {
  chat?: number;
  agent?: string;
  user?: string;
  status?: JobStatus;
}

export async function describeJob(reading: Reading, n: number): Promise<JobInfo> {
  const { db } = reading;
  const job = await db.selectFrom('threads').selectAll().where('n', '=', n).executeTakeFirstOrThrow();
  const state = await jobStateOf(db, n);
  const turn = await runningTurn(db, n);
  const text = joinTexts(await jobText(db, n), turn ? await draftText(reading, turn) : '');
  const calls = db.selectFrom('calls').select('name').where('thread', '=', n).where('ok', 'is', null);
  const call = turn && (await calls.where('turn', '=', turn.id).orderBy('position').executeTakeFirst());
  const approvals = turn ? await pendingApprovals(db, n) : [];
  return {
    ...state,
    partialResult: state.status === 'completed' ? stripTags(text) : stripLiveTags(text),
    agent: job.agent,
    workflowId: job.workflow_id,
    usage: usageOf(job),
    totalUsage: await totalUsageOf(db, n, usageOf(job)),
    ...(await productsOf(db, n)),
    runningMs: (await spentBy(db, n)).running_ms,
    pendingApprovals: approvals,
    ...present({
      user: job.user_id,
      chatAgent: job.lead,
      inputFiles: infosOf((await attachmentsOf(db, n)).filter(({ role }) => role === 'given')),
      currentStep: call && state.status === 'running' ? `Calling: ${unpack(call.name)}` : undefined,
      chatId: (await threadByNumber(db, job.chat))?.id,
      waitingFor: await waitReasonOfJob(reading, n, { agent: job.agent, status: state.status }),
      context: unpack(job.context),
    }),
  };
}

export async function listJobs(reading: Reading, request: PageRequest & JobFilter): Promise<Page<JobInfo>> {
  return readPage(request, await jobKeys(reading.db, request), (n) => describeJob(reading, n));
}

export async function jobKeys(db: Db, { chat, agent, user, status, ...search }: JobFilter) {
  const jobs = db
    .selectFrom('jobs')
    .where((eb) => eb.and({ chat, agent, user_id: user, status }))
    .where(await hasWords(db, 'jobs.thread', search.search))
    .where(await isCreatedIn(db, 'jobs.thread', search));
  return keysOf(jobs, 'thread');
}
