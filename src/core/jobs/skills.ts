import { z } from 'zod';
import type { AgentDefinition } from '../../agent/definition.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import { isFinal, JOB_STATUSES } from '../../protocol/job.ts';
import { MAX_FILES_PER_MESSAGE } from '../../protocol/limits.ts';
import type { JobInfo } from '../../protocol/resources.ts';
import { cut } from '../../protocol/text.ts';
import { COUNT, findThread, jobStateOf, runningTurn } from '../../store/rows.ts';
import type { Tx } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import { type BuiltIn, builtIn } from '../agents/built-in-skill.ts';
import { hostedAgents } from '../agents/queries.ts';
import { getOwnFile, infoOf, type StoredFile } from '../files/files.ts';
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

const files = z
  .array(z.string())
  .max(MAX_FILES_PER_MESSAGE)
  .nullish()
  .describe("The ids of this chat's files that it needs.");

interface DispatchArguments {
  task: string;
  taskId?: string | null;
  agent?: string | null;
  files?: string[] | null;
}

async function dispatch(tx: Tx, chat: Thread, args: DispatchArguments) {
  const planTask = args.taskId || undefined;
  const agent = args.agent || undefined;
  const turn = await runningTurn(tx.db, chat.n);
  const files = await ownFiles(tx, chat, args.files);
  if (agent && !(await hostedAgents(tx)).some(({ id }) => id === agent))
    throw new EvercrewError('AGENT_NOT_FOUND', `The specialist "${agent}" has not been started.`);
  const request = { chat, task: args.task, planTask, agent, files, typedBy: turn?.typed_by };
  const normalizedTask = args.task.normalize().trim().replace(/\s+/g, ' ');
  const further = [...(agent ? [agent] : []), ...files.map(({ id }) => id)];
  // The id follows from the task, so the same task twice in a turn is one job, unless that was cancelled or has failed.
  for (let nth = 0; ; nth++) {
    const id = deriveId('job', [chat.workflow_id, turn?.id, normalizedTask, planTask, nth, ...further]);
    const found = await findThread(tx.db, 'job', id);
    if (found && found.chat !== chat.n) continue;
    const confirmation = await confirm(tx, found ?? (await dispatchJob(tx, { id, ...request })));
    if (confirmation.status !== 'cancelled' && confirmation.status !== 'failed') return confirmation;
  }
}

/** The model is shown only the parameters that it has a use for, since each one is a chance for a small model to err. */
function dispatchSkill({ modes, workers }: AgentDefinition, hasFiles: boolean): BuiltIn {
  const specialists = workers.map(({ id, name, profile }) => `\n- ${id}: ${profile.description ?? name}`).join('');
  const agent = z.enum(workers.map(({ id }) => id)).nullish();
  const inputs = z.object({
    task,
    ...(modes.has('planner') && {
      taskId: z.coerce.string().nullish().describe('The task of the plan that this job carries out.'),
    }),
    ...(specialists && {
      agent: agent.describe(`The specialist to do it. Leave it out for a worker with your own skills.${specialists}`),
    }),
    ...(hasFiles && { files }),
  });
  return builtIn('_sre_Worker_Dispatch', DISPATCH, inputs as z.ZodType as z.ZodType<DispatchArguments>, dispatch);
}

/** It too takes files only in a chat that has some. */
function answerSkill(hasFiles: boolean): BuiltIn {
  const inputs = z.object({ jobId, answer: z.string().min(1), files });
  return builtIn(
    '_sre_Worker_Answer',
    "Passes the user's answer to a job that waits for one.",
    hasFiles ? inputs : (inputs.omit({ files: true }) as typeof inputs),
    async (tx, chat, args) => {
      const job = await ownJob(tx, chat, args.jobId);
      const ids = (await ownFiles(tx, chat, args.files)).map((file) => infoOf(file).id);
      await answerJob(tx, job, { answer: args.answer, files: ids });
      return confirm(tx, job);
    },
  );
}

const READING_SKILLS = [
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
      const { id, status, result, error, partialResult, files } = await describeJob(
        tx,
        (await ownJob(tx, chat, args.jobId)).n,
      );
      if (!isFinal(status)) throw new EvercrewError('CONFLICT', `Job "${id}" has no result yet: it is ${status}.`);
      return {
        jobId: id,
        status,
        result,
        error,
        files,
        partialResult: (result === undefined && partialResult) || undefined,
      };
    },
  ),
];

const CONTROL_SKILLS = [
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

const built = new WeakMap<AgentDefinition, BuiltIn[][]>();

/** The skills of worker mode. Building them takes long enough to be worth doing only once for each agent. */
export function jobSkills(agent: AgentDefinition, hasFiles: boolean): BuiltIn[] {
  const both = built.get(agent) ?? [];
  built.set(agent, both);
  both[Number(hasFiles)] ??= [
    dispatchSkill(agent, hasFiles),
    ...READING_SKILLS,
    answerSkill(hasFiles),
    ...CONTROL_SKILLS,
  ];
  return both[Number(hasFiles)] as BuiltIn[];
}

async function ownFiles({ db }: Tx, chat: Thread, ids?: string[] | null): Promise<StoredFile[]> {
  const found: StoredFile[] = [];
  for (const id of new Set(ids)) found.push(await getOwnFile(db, chat, id));
  return found;
}

async function ownJob({ db }: Tx, chat: Thread, id: string): Promise<Thread> {
  const job = /^[\w.:-]+$/.test(id) ? await findThread(db, 'job', id) : undefined;
  const kept = db.selectFrom('jobs').select('thread').where('is_dropped', '=', 0);
  if (job?.chat === chat.n && (await kept.where('thread', '=', job.n).executeTakeFirst())) return job;
  const quoted = JSON.stringify(cut(id, 200));
  throw new EvercrewError('NOT_FOUND', `This conversation has no job ${quoted}. _sre_Worker_List gives the ids.`);
}

async function confirm({ db }: Tx, job: Thread) {
  return { jobId: job.id, status: (await jobStateOf(db, job.n)).status };
}

async function overview(tx: Tx, chat: Thread, progressChars: number) {
  const jobs = tx.db.selectFrom('jobs').where('chat', '=', chat.n).where('is_dropped', '=', 0);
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
    agent: job.chatAgent && job.agent,
    task: cut(job.task, 300),
    status: job.status,
    question: job.pendingQuestion?.text,
    awaitsApproval: job.pendingApprovals.length > 0 ? job.pendingApprovals.map(({ name }) => name) : undefined,
    currentStep: job.currentStep,
    partialResult: progress.toWellFormed() || undefined,
  };
}
