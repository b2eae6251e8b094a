import { warnOfIgnoredOptions } from '../../common/warnings.ts';
import { generateId } from '../../core/threads/ids.ts';
import type { JobStatus } from '../../protocol/job.ts';
import type { Json } from '../../protocol/json.ts';
import type { CompletedJob, JobInfo } from '../../protocol/resources.ts';
import { resolveAliases } from '../../protocol/schemas/aliases.ts';
import { Answer, Id, JobFilter, NewJob, Steer } from '../../protocol/schemas/input.ts';
import { parse } from '../../protocol/schemas/parse.ts';
import type { AgentBinding } from './binding.ts';
import type { Chat } from './chat.ts';
import type { Engine } from './engine.ts';
import { type FileInput, uploadAll } from './files.ts';
import { type OutputOf, type OutputOption, outputFields, typedValue } from './output.ts';
import { assertOwn, listOwn } from './own-work.ts';
import { onAbort } from './prompt-options.ts';

export interface DispatchOptions<Context = Json> {
  /** The chat that the job reports to, and whose slots it shares. Without one, the job stands alone. */
  chat?: Chat | string;
  /** Dispatching again with the same id and task returns the same job. */
  id?: string;
  /** The user who owns the job. With `chat`, the chat must be theirs. */
  user?: string;
  /** For a job without a chat. */
  context?: Context;
  files?: readonly FileInput[];
  /** What the job's result must fit: a Zod schema, or a JSON Schema. The job then has the value as its `output`. */
  output?: OutputOption;
}

export interface RunOptions<Context = Json> extends DispatchOptions<Context> {
  /** Aborting it cancels the job, and `run` rejects with its reason. */
  signal?: AbortSignal;
}

/** The job that `jobs.run` waited for has failed or was cancelled. */
export class JobError extends Error {
  override readonly name = 'JobError';
  readonly job: JobInfo;

  constructor(job: JobInfo) {
    super(job.status === 'failed' ? `The job "${job.id}" failed: ${job.error}` : `The job "${job.id}" was cancelled.`);
    this.job = job;
  }
}

/** An agent's jobs. */
export class Jobs<Context = Json> {
  readonly #binding: () => AgentBinding;
  readonly #idOf: (chat?: Chat | string) => Promise<string | undefined>;

  /** @internal */
  constructor(binding: () => AgentBinding, idOf: (chat?: Chat | string) => Promise<string | undefined>) {
    this.#binding = binding;
    this.#idOf = idOf;
  }

  /** Starts a job, in any agent mode, and resolves once it is safely stored. */
  async dispatch(task: string, options: DispatchOptions<Context> = {}): Promise<JobInfo> {
    const binding = this.#binding();
    const chat = await this.#idOf(options.chat);
    const { files, output, ...rest } = options;
    const id = options.id ?? generateId('job');
    const { outputSource, ...typed } = outputFields(binding.agent, `job/${id}`, output);
    const agent = chat === undefined ? binding.agent.id : undefined;
    const request = parse(NewJob, { ...rest, ...typed, id, task, chat, agent }, 'The job');
    warnOfIgnoredOptions('jobs.dispatch()', rest, ['chat', 'id', 'user', 'context', 'files', 'output']);
    return binding.use(async ({ ops }) => {
      const { user } = chat === undefined ? request : assertOwn(binding, 'chat', await ops.getChat(chat));
      const job = await ops.startJob({
        ...request,
        outputSource,
        files: await uploadAll(ops.files, files, async () => user),
      });
      binding.session.setFollowed(job.chatId ?? job.id, true);
      return job;
    });
  }

  /** Starts a job, and waits to its very end. Its `output` is the checked, typed value. */
  run<Schema extends OutputOption>(
    task: string,
    options: RunOptions<Context> & { output: Schema },
  ): Promise<CompletedJob<OutputOf<Schema>>>;
  /**
   * Starts a job, and waits to its very end, through questions and approvals. It rejects with a `JobError` if the job fails
   * or is cancelled. With an `id`, a restarted program picks up the same job.
   */
  run(task: string, options?: RunOptions<Context>): Promise<CompletedJob>;
  async run(task: string, { signal, ...options }: RunOptions<Context> = {}): Promise<CompletedJob<unknown>> {
    signal?.throwIfAborted();
    const { id } = await this.dispatch(task, options);
    // The job may have ended a moment ago, which is no error here.
    const stopListening = onAbort(signal, () => void this.cancel(id).catch(() => {}));
    const job = await this.#withJob(id, ({ ops }, _job, binding) => ops.waitForJob(id, binding.signal, true)).finally(
      stopListening,
    );
    if (job.status === 'cancelled') signal?.throwIfAborted();
    if (job.status !== 'completed') throw new JobError(job);
    return {
      ...job,
      ...(job.output !== undefined && { output: await typedValue(options.output, job.output) }),
    } as CompletedJob<unknown>;
  }

  /** Oldest first. They include those that it has given to its specialists. */
  async list(
    options: { chat?: Chat | string; chatId?: string; user?: string; status?: JobStatus } = {},
  ): Promise<JobInfo[]> {
    const filter = resolveAliases(options, ['chat', 'agent', 'user']);
    const binding = this.#binding();
    const checked = parse(JobFilter.strict(), { ...filter, chat: await this.#idOf(filter.chat) }, 'The filter');
    warnOfIgnoredOptions('jobs.list()', filter, ['chat', 'user', 'status', 'order']);
    return binding.use(({ ops }) =>
      listOwn(
        binding,
        [binding.agent, ...binding.agent.workers].map(({ id }) => id),
        checked.order,
        (agent, page) => ops.listJobs({ ...checked, ...page, agent }),
      ),
    );
  }

  get(id: string): Promise<JobInfo> {
    return this.#withJob(id, async (_engine, job) => job);
  }

  /** Resolves once the job has ended or waits for a person. */
  wait(id: string): Promise<JobInfo> {
    return this.#withJob(id, ({ ops }, _job, binding) => ops.waitForJob(id, binding.signal));
  }

  /** Answers the job's open question; with `questionId`, only if that is the one. */
  answer(
    id: string,
    answer: string,
    options: { questionId?: string; id?: string; files?: readonly FileInput[] } = {},
  ): Promise<JobInfo> {
    return this.#withJob(id, async ({ ops }, job, binding) => {
      binding.session.setFollowed(job.chatId ?? job.id, true);
      const checked = parse(
        Answer,
        { ...options, answer, files: await uploadAll(ops.files, options.files, async () => job.user) },
        'The answer',
      );
      warnOfIgnoredOptions('jobs.answer()', options, ['questionId', 'id', 'files']);
      return ops.answerJob(id, checked);
    });
  }

  /** Gives the job an instruction, which it reads before its next model call. */
  steer(id: string, text: string, options: { id?: string } = {}): Promise<JobInfo> {
    return this.#withJob(id, ({ ops }) => {
      const checked = parse(Steer, { ...options, text }, 'The steer');
      warnOfIgnoredOptions('jobs.steer()', options, ['id']);
      return ops.steerJob(id, checked);
    });
  }

  cancel(id: string): Promise<JobInfo> {
    return this.#withJob(id, ({ ops }) => ops.cancelJob(id));
  }

  async #withJob<T>(id: string, work: (engine: Engine, job: JobInfo, binding: AgentBinding) => Promise<T>): Promise<T> {
    parse(Id, id, "The job's id");
    const binding = this.#binding();
    return binding.use(async (engine) => work(engine, assertOwn(binding, 'job', await engine.ops.getJob(id)), binding));
  }
}
