/** Jobs as a list shows them. */

import type { AgentEvent } from '../../protocol/events.ts';
import { isFinal } from '../../protocol/job.ts';
import { present } from '../../protocol/json.ts';
import { refs } from '../../protocol/refs.ts';
import type { Page, PageRequest } from '../../protocol/resources.ts';
import { stripLiveTags } from '../../protocol/tags.ts';
import { cut } from '../../protocol/text.ts';
import type { JobSummary } from '../../protocol/views.ts';
import { unpack } from '../../store/packed.ts';
import { readPage } from '../../store/paging.ts';
import { threadByNumber } from '../../store/rows.ts';
import type { Db, Reading } from '../../store/store.ts';
import { USAGE_COLUMNS, usageOf } from '../../store/usage.ts';
import { attachmentsOf, infosOf } from '../files/files.ts';
import { firstPrompt, PROSE_CHARS, previewOf, VALUE_CHARS } from '../threads/previews.ts';
import { jobText } from '../turns/job-text.ts';
import { describeJob, type JobFilter, jobKeys } from './queries.ts';

const PROGRESS_CHARS = 600;

export async function listJobSummaries(reading: Reading, request: PageRequest & JobFilter): Promise<Page<JobSummary>> {
  return readPage(request, await jobKeys(reading.db, request), (n) => summarizeJob(reading, n));
}

export async function summarizeJob(reading: Reading, n: number): Promise<JobSummary> {
  const { db } = reading;
  const job = await db
    .selectFrom('jobs')
    .innerJoin('threads', 'n', 'thread')
    .select([
      'id',
      'jobs.agent',
      'jobs.user_id',
      'workflow_id',
      'status',
      'created_at',
      'jobs.chat',
      'parent',
      'jobs.lead',
    ])
    .select(USAGE_COLUMNS)
    .where('thread', '=', n)
    .executeTakeFirstOrThrow();
  const task = await firstPrompt(db, n, 'task', VALUE_CHARS);
  const files = await attachmentsOf(db, n);
  return {
    id: job.id,
    agent: job.agent,
    workflowId: job.workflow_id,
    status: job.status,
    task: task ? previewOf(task.text, refs.input(task.seq)) : { text: '' },
    createdAt: job.created_at,
    usage: usageOf(job),
    ...present({
      user: job.user_id,
      chatId: (await threadByNumber(db, job.chat))?.id,
      chatAgent: job.lead,
      files: infosOf(files.filter(({ role }) => role === 'saved')),
      inputFiles: infosOf(files.filter(({ role }) => role === 'given')),
    }),
    ...(await enclosingStep(db, job.parent)),
    ...(isFinal(job.status) ? await outcomeOf(db, n) : await progressOf(reading, n)),
  };
}

async function progressOf(reading: Reading, n: number): Promise<Partial<JobSummary>> {
  const {
    currentStep,
    waitingFor,
    pendingQuestion: question,
    partialResult,
    interactions,
  } = await describeJob(reading, n);
  const askedAt = interactions.findLast(({ from }) => from === 'worker')?.timestamp ?? 0;
  return present({
    currentStep: currentStep && cut(currentStep, 200),
    waitingFor,
    pendingQuestion: question && { ...question, text: cut(question.text, PROSE_CHARS), askedAt },
    progress: tail(partialResult, PROGRESS_CHARS),
  });
}

function tail(text: string, chars: number): string {
  return text.length > chars ? `…${text.slice(-chars).toWellFormed()}` : text;
}

/** From the job's final event, which unlike its state holds no more than a preview of a large result. */
async function outcomeOf(db: Db, job: number): Promise<Partial<JobSummary>> {
  const row = await db
    .selectFrom('events')
    .select(['name', 'data', 'created_at'])
    .where('job', '=', job)
    .where('name', 'in', ['WorkerCompleted', 'WorkerFailed', 'WorkerCancelled'])
    .orderBy('id', 'desc')
    .limit(1)
    .executeTakeFirstOrThrow();
  const event = { name: row.name, data: unpack(row.data) } as AgentEvent;
  const completedAt = row.created_at;
  if (event.name !== 'WorkerCompleted') {
    const error = event.name === 'WorkerFailed' ? cut(event.data.error, VALUE_CHARS) : undefined;
    return present({
      completedAt,
      error,
      progress: tail(stripLiveTags(await jobText(db, job)), VALUE_CHARS) || undefined,
    });
  }
  const typed = db.selectFrom('turns').select('id').where('thread', '=', job).where('output', 'is not', null);
  const isTyped = (await typed.executeTakeFirst()) && ({ isTyped: true } as const);
  const { result, ref } = event.data;
  const isWhole = ref === undefined && result.length <= VALUE_CHARS;
  return {
    completedAt,
    ...isTyped,
    result: { text: cut(result, VALUE_CHARS), ...(!isWhole && { ref: refs.jobResult(job) }) },
  };
}

/** The step that a request serves, itself or through the requests that it was made for. */
async function enclosingStep(
  db: Db,
  request: number | null,
): Promise<Pick<JobSummary, 'runId' | 'stepId' | 'outerRunIds'>> {
  for (let child = request; child !== null; ) {
    const step = await db
      .selectFrom('run_items as item')
      .innerJoin('run_steps as step', (join) =>
        join.onRef('step.run', '=', 'item.run').onRef('step.position', '=', 'item.position'),
      )
      .innerJoin('threads', 'n', 'item.run')
      .select(['threads.id as runId', 'step.id as stepId', 'parent'])
      .where('child', '=', child)
      .executeTakeFirst();
    if (step) return { runId: step.runId, stepId: step.stepId, ...(await outerRuns(db, step.parent)) };
    // An item knows only its latest try.
    const starter = await threadByNumber(db, (await threadByNumber(db, child))?.parent ?? null);
    if (starter?.kind === 'run') return { runId: starter.id };
    const above = await db.selectFrom('requests').select('parent').where('thread', '=', child).executeTakeFirst();
    child = above?.parent ?? null;
  }
  return {};
}

async function outerRuns(db: Db, parent: number | null): Promise<Pick<JobSummary, 'outerRunIds'>> {
  const outerRunIds: string[] = [];
  for (let run = await threadByNumber(db, parent); run; run = await threadByNumber(db, run.parent))
    outerRunIds.push(run.id);
  return outerRunIds.length > 0 ? { outerRunIds } : {};
}
