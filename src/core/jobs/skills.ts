import { z } from 'zod';
import { EvercrewError } from '../../protocol/errors.ts';
import { isFinal, JOB_STATUSES } from '../../protocol/job.ts';
import type { JobInfo } from '../../protocol/resources.ts';
import { cut } from '../../protocol/text.ts';
import { COUNT, findThread, jobStateOf, runningTurn } from '../../store/rows.ts';
import type { Tx } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import { type BuiltIn, builtIn } from '../agents/built-in-skill.ts';
import { deriveId } from '../threads/ids.ts';
import { answerJob, cancelJob, dispatchJob } from './jobs.ts';
import { describeJob } from './queries.ts';
import { steerJob } from './steers.ts';

/** A list goes into the model's context, so it shows no more jobs than this: unfinished ones first, then the latest. */
const MAX_LISTED = 50;
const PROGRESS_CHARS = 2000;

const jobId = z.string();
const task = z.string().min(1).describe('Complete instructions, in whole sentences. The worker cannot see this chat.');

const DISPATCH = 'Starts a background worker on a task. You are told when it ends.';

async function dispatch(tx: Tx, chat: Thread, args: { task: string; taskId?: string | null }) {
  const planTask = args.taskId || undefined;
  const turn = (await runningTurn(tx.db, chat.n))?.id;
  const normalizedTask = args.task.normalize().trim().replace(/\s+/g, ' ');
  // The id follows from the task, so the same task twice in a turn is one job, unless that was cancelled or has failed.
  for (let nth = 0; ; nth++) {
    const id = deriveId('job', [chat.workflow_id, turn, normalizedTask, planTask, nth]);
    const found = await findThread(tx.db, 'job', id);
    if (found && found.chat !== chat.n) continue;
    const confirmation = await confirm(tx, found ?? (await dispatchJob(tx, { id, chat, task: args.task, planTask })));
    if (confirmation.status !== 'cancelled' && confirmation.status !== 'failed') return confirmation;
  }
}

export const DISPATCH_SKILL = builtIn('_sre_Worker_Dispatch', DISPATCH, z.object({ task }), dispatch);

export const PLANNED_DISPATCH_SKILL = builtIn(
  '_sre_Worker_Dispatch',
  DISPATCH,
  z.object({ task, taskId: z.coerce.string().nullish().describe('The task of the plan that this job carries out.') }),
  dispatch,
);

export const JOB_SKILLS: BuiltIn[] = [
  builtIn(
    '_sre_Worker_Status',
    'Gives the progress of one job or all. Only for when the user asks.',
    z.object({ jobId: jobId.nullish() }),
    async (tx, chat, args) => {
      if (!args.jobId) return overview(tx, chat, 200);
      return statusOf(await describeJob(tx, (await ownJob(tx, chat, args.jobId)).n), PROGRESS_CHARS);
    },
  ),
  builtIn(
    '_sre_Worker_Results',
    "Gives a finished job's result again.",
    z.object({ jobId }),
    async (tx, chat, args) => {
      const { id, status, result, error, partialResult } = await describeJob(
        tx,
        (await ownJob(tx, chat, args.jobId)).n,
      );
      if (!isFinal(status)) throw new EvercrewError('CONFLICT', `Job "${id}" has no result yet: it is ${status}.`);
      return { jobId: id, status, result, error, partialResult: (result === undefined && partialResult) || undefined };
    },
  ),
  builtIn(
    '_sre_Worker_Answer',
    "Passes the user's answer to a job that waits for one.",
    z.object({ jobId, answer: z.string().min(1) }),
    async (tx, chat, args) => {
      const job = await ownJob(tx, chat, args.jobId);
      await answerJob(tx, job, { answer: args.answer });
      return confirm(tx, job);
    },
  ),
  builtIn(
    '_sre_Worker_Steer',
    "Passes the user's change of plan to a job that is under way.",
    z.object({ jobId, text: z.string().min(1) }),
    async (tx, chat, args) => {
      const job = await ownJob(tx, chat, args.jobId);
      await steerJob(tx, job, { text: args.text });
      return confirm(tx, job);
    },
  ),
  builtIn('_sre_Worker_Cancel', 'Cancels a job.', z.object({ jobId }), async (tx, chat, args) => {
    const job = await ownJob(tx, chat, args.jobId);
    await cancelJob(tx, job);
    return confirm(tx, job);
  }),
  builtIn('_sre_Worker_List', "Lists this chat's jobs.", z.object({}), (tx, chat) => overview(tx, chat, 0)),
];

async function ownJob({ db }: Tx, chat: Thread, id: string): Promise<Thread> {
  const job = /^[\w.:-]+$/.test(id) ? await findThread(db, 'job', id) : undefined;
  if (job?.chat === chat.n) return job;
  const quoted = JSON.stringify(cut(id, 200));
  throw new EvercrewError('NOT_FOUND', `This conversation has no job ${quoted}. _sre_Worker_List gives the ids.`);
}

async function confirm({ db }: Tx, job: Thread) {
  return { jobId: job.id, status: (await jobStateOf(db, job.n)).status };
}

async function overview(tx: Tx, chat: Thread, progressChars: number) {
  const jobs = tx.db.selectFrom('jobs').where('chat', '=', chat.n);
  const tally = await jobs.select(['status', COUNT]).groupBy('status').execute();
  const countOf = (status: string) => tally.find((row) => row.status === status)?.count ?? 0;
  const chosen = await jobs
    .select('thread')
    .orderBy((eb) => eb('status', 'in', ['running', 'waiting_for_input']), 'desc')
    .orderBy('thread', 'desc')
    .limit(MAX_LISTED)
    .execute();
  const listed = [];
  for (const { thread } of chosen.sort((a, b) => a.thread - b.thread)) {
    listed.push(statusOf(await describeJob(tx, thread), progressChars));
  }
  return {
    total: tally.reduce((sum, { count }) => sum + count, 0),
    counts: Object.fromEntries(JOB_STATUSES.map((status) => [status, countOf(status)])),
    jobs: listed,
  };
}

function statusOf(job: JobInfo, progressChars: number) {
  const progress = progressChars > 0 && !isFinal(job.status) ? job.partialResult.slice(-progressChars) : '';
  return {
    jobId: job.id,
    task: cut(job.task, 300),
    status: job.status,
    question: job.pendingQuestion?.text,
    awaitsApproval: job.pendingApprovals.length > 0 ? job.pendingApprovals.map(({ name }) => name) : undefined,
    currentStep: job.currentStep,
    partialResult: progress.toWellFormed() || undefined,
  };
}
