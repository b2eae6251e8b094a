import { warnOfIgnoredOptions } from '../../common/warnings.ts';
import { allPages } from '../../protocol/all-pages.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import type { JobStatus } from '../../protocol/job.ts';
import type { Json } from '../../protocol/json.ts';
import type { JobInfo } from '../../protocol/resources.ts';
import { resolveAliases } from '../../protocol/schemas/aliases.ts';
import { Answer, Id, JobFilter, NewJob, Steer } from '../../protocol/schemas/input.ts';
import { parse } from '../../protocol/schemas/parse.ts';
import type { AgentBinding } from './binding.ts';
import type { Chat } from './chat.ts';
import type { Engine } from './engine.ts';

export interface DispatchOptions<Context = Json> {
  /** The chat that the job reports to, and whose slots it shares. Without one, the job stands alone. */
  chat?: Chat | string;
  /** Dispatching again with the same id and task returns the same job. */
  id?: string;
  /** The user who owns the job. With `chat`, the chat must be theirs. */
  user?: string;
  /** For a job without a chat. */
  context?: Context;
}

/** An agent's jobs. */
export class Jobs<Context = Json> {
  readonly #binding: () => AgentBinding;
  readonly #openChat: (id: string) => Chat | undefined;

  /** @internal */
  constructor(binding: () => AgentBinding, openChat: (id: string) => Chat | undefined) {
    this.#binding = binding;
    this.#openChat = openChat;
  }

  /** Starts a job, in any agent mode, and resolves once it is safely stored. */
  async dispatch(task: string, options: DispatchOptions<Context> = {}): Promise<JobInfo> {
    const binding = this.#binding();
    const chat = await this.#idOf(options.chat);
    const request = parse(
      NewJob,
      { ...options, task, chat, agent: chat === undefined ? binding.agent.id : undefined },
      'The job',
    );
    warnOfIgnoredOptions('jobs.dispatch()', options, ['chat', 'id', 'user', 'context']);
    return binding.use(async ({ ops }) => {
      if (chat !== undefined) assertOwn(binding, 'chat', await ops.getChat(chat));
      const job = await ops.startJob(request);
      binding.session.setFollowed(job.chatId ?? job.id, true);
      return job;
    });
  }

  /** Oldest first. */
  async list(
    options: { chat?: Chat | string; chatId?: string; user?: string; status?: JobStatus } = {},
  ): Promise<JobInfo[]> {
    const filter = resolveAliases(options, ['chat', 'agent', 'user']);
    const binding = this.#binding();
    const checked = parse(JobFilter.strict(), { ...filter, chat: await this.#idOf(filter.chat) }, 'The filter');
    warnOfIgnoredOptions('jobs.list()', filter, ['chat', 'user', 'status', 'order']);
    return binding.use(({ ops }) => allPages((page) => ops.listJobs({ ...checked, ...page, agent: binding.agent.id })));
  }

  get(id: string): Promise<JobInfo> {
    return this.#withJob(id, async (_engine, job) => job);
  }

  /** Resolves once the job has ended or waits for a person. */
  wait(id: string): Promise<JobInfo> {
    return this.#withJob(id, ({ ops }, _job, binding) => ops.waitForJob(id, binding.signal));
  }

  /** Answers the job's open question; with `questionId`, only if that is the one. */
  answer(id: string, answer: string, options: { questionId?: string; id?: string } = {}): Promise<JobInfo> {
    return this.#withJob(id, ({ ops }, job, binding) => {
      binding.session.setFollowed(job.chatId ?? job.id, true);
      const checked = parse(Answer, { ...options, answer }, 'The answer');
      warnOfIgnoredOptions('jobs.answer()', options, ['questionId', 'id']);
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

  /** A chat that was opened a moment ago may not be in the store yet. */
  async #idOf(chat: Chat | string | undefined): Promise<string | undefined> {
    const id = typeof chat === 'object' ? chat.id : chat;
    if (id !== undefined) await this.#openChat(id)?.opened;
    return id;
  }
}

/** @internal */
export function assertOwn<T extends { id: string; agent: string }>({ agent }: AgentBinding, kind: string, found: T): T {
  if (found.agent === agent.id) return found;
  throw new EvercrewError(
    'NOT_FOUND',
    `The ${kind} "${found.id}" belongs to the agent "${found.agent}", not "${agent.id}".`,
  );
}
