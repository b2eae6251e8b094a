import type { z } from 'zod';
import { within } from '../../common/timing.ts';
import { VERSION } from '../../common/version.ts';
import { hasLiveHosts, hostedAgents, listAgents, resolveAgent } from '../../core/agents/queries.ts';
import { isInBacklog } from '../../core/backlog/queries.ts';
import { getCut } from '../../core/branches/cut.ts';
import { forkChat } from '../../core/branches/fork.ts';
import { rewindChat } from '../../core/branches/rewind.ts';
import { admitMessage, createChat, deleteChat, stopTurn } from '../../core/chats/chats.ts';
import { describeChat, lastTurnIfIdle, listChats, listMessages } from '../../core/chats/queries.ts';
import { collectFiles } from '../../core/files/collect.ts';
import { filesToSend } from '../../core/files/files.ts';
import { answerJob, cancelJob, dispatchJob } from '../../core/jobs/jobs.ts';
import { describeJob, listJobs } from '../../core/jobs/queries.ts';
import { joinSeries } from '../../core/jobs/series.ts';
import { steerJob, tellJob } from '../../core/jobs/steers.ts';
import { readUnfinishedWork, type UnfinishedWork } from '../../core/telemetry/unfinished-work.ts';
import {
  type Following,
  followShared,
  followThread,
  followWorkers,
  type SharedEvent,
} from '../../core/threads/follow.ts';
import { isPosted } from '../../core/threads/inbox.ts';
import { isOpened } from '../../core/threads/threads.ts';
import { readValue } from '../../core/threads/values.ts';
import { lastTurnFor, outputSpecOf } from '../../core/turns/output.ts';
import { endOf } from '../../core/turns/turns.ts';
import {
  assertMayInstruct,
  assertOperator,
  findVisibleThread,
  getVisibleThread,
  listedUser,
  ownerFor,
} from '../../core/users/access.ts';
import { countAdmission } from '../../core/users/limits.ts';
import { admitOutputSchema } from '../../core/users/schema-time.ts';
import { notify } from '../../core/waits/notifications.ts';
import { type Caller, OPERATOR, type Owner } from '../../protocol/caller.ts';
import { type StoredEvent, type StreamEvent, type TurnEnd, turnIdOf } from '../../protocol/events.ts';
import type { JobStatus } from '../../protocol/job.ts';
import type { Json } from '../../protocol/json.ts';
import { present } from '../../protocol/json.ts';
import type { Limits } from '../../protocol/limits.ts';
import type { AgentInfo, ChatInfo, ChatMessage, JobInfo, Page, PageRequest } from '../../protocol/resources.ts';
import type {
  Answer,
  ChatSearch,
  Fork,
  JobFilter,
  NewChat,
  NewJob,
  NewMessage,
  Notification,
  Rewind,
  Steer,
  Stop,
} from '../../protocol/schemas/input.ts';
import type { Attached } from '../../protocol/turn-options.ts';
import { NO_USAGE } from '../../protocol/usage.ts';
import type { Found } from '../../protocol/views.ts';
import { findTurn, jobStatusOf } from '../../store/rows.ts';
import { keyOf } from '../../store/scope.ts';
import type { Reading, Store, Tx } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import type { Runtime } from '../runtime.ts';
import { ApprovalOperations } from './approvals.ts';
import { CompletionOperations } from './completions.ts';
import { ConversationOperations } from './conversations.ts';
import { FileOperations } from './files.ts';
import { MaintenanceOperations } from './maintenance.ts';
import { PipelineOperations } from './pipelines.ts';
import { RequestOperations } from './requests.ts';
import { DELIVERY_MS, OperationRunner, scopeOfNew } from './runner.ts';
import { ScheduleOperations } from './schedules.ts';
import { UserOperations } from './users.ts';
import { ViewOperations } from './views.ts';

/** All that one caller can ask of evercrew. The HTTP routes and the library are thin layers over this. */
export class Operations {
  readonly approvals: ApprovalOperations;
  readonly requests: RequestOperations;
  readonly pipelines: PipelineOperations;
  readonly schedules: ScheduleOperations;
  readonly completions: CompletionOperations;
  readonly conversations: ConversationOperations;
  readonly maintenance: MaintenanceOperations;
  readonly views: ViewOperations;
  readonly users: UserOperations;
  readonly files: FileOperations;
  readonly #caller: Caller;
  readonly #runner: OperationRunner;
  readonly #runtime: Runtime;
  readonly #store: Store;

  constructor(runtime: Runtime, caller: Caller = OPERATOR) {
    this.#caller = caller;
    this.#runtime = runtime;
    this.#store = runtime.store;
    this.#runner = new OperationRunner(runtime, caller);
    this.approvals = new ApprovalOperations(this.#runner, runtime.store);
    this.requests = new RequestOperations(this.#runner, runtime.store);
    this.completions = new CompletionOperations(this.#runner, runtime);
    this.conversations = new ConversationOperations(this.#runner, runtime);
    this.maintenance = new MaintenanceOperations(runtime.store, caller);
    this.pipelines = new PipelineOperations(this.#runner, runtime);
    this.schedules = new ScheduleOperations(this.#runner, runtime.store);
    this.views = new ViewOperations(this.#runner, runtime.store);
    this.files = new FileOperations(runtime, caller);
    this.users = new UserOperations(this.#runner, runtime);
  }

  as(caller: Caller): Operations {
    return caller === this.#caller ? this : new Operations(this.#runtime, caller);
  }

  get caller(): Caller {
    return this.#caller;
  }

  get limits(): Limits {
    return this.#store.limits;
  }

  async health() {
    const { temporal, closing } = this.#runtime;
    closing.throwIfAborted();
    await this.#store.assertUp();
    await temporal.assertUp({ anew: true });
    const { address, namespace, ui = null } = temporal;
    return { status: 'ok' as const, version: VERSION, temporal: { address, namespace, ui } };
  }

  unfinishedWork(): Promise<UnfinishedWork> {
    return this.#store.read(readUnfinishedWork);
  }

  listAgents(page: PageRequest): Promise<Page<AgentInfo>> {
    return this.#store.read((reading) => listAgents(reading, this.#caller, page));
  }

  /** A hosted agent, by its id or name. */
  getAgent(idOrName: string): Promise<AgentInfo> {
    return this.#store.read(async (reading) => {
      const id = await resolveAgent(reading, this.#caller, idOrName);
      return (await hostedAgents(reading)).find((agent) => agent.id === id) as AgentInfo;
    });
  }

  async createChat(request: z.output<typeof NewChat>, { throwaway = false } = {}): Promise<ChatInfo> {
    const agent = await this.#checkedAgent(request.agent, request);
    const { info } = await this.#runner.admit(
      async (tx) => {
        const thread = await createChat(tx, this.#caller, {
          ...request,
          agent,
          process: throwaway ? this.#runtime.id : undefined,
        });
        return { thread, info: await describeChat(tx, thread.n) };
      },
      scopeOfNew('chat', request.id),
      request.user,
    );
    return info;
  }

  getChat(id: string): Promise<ChatInfo> {
    return this.#runner.reading('chat', id, (reading, chat) => describeChat(reading, chat.n));
  }

  findChat(id: string): Promise<ChatInfo | undefined> {
    return this.#store.read(async (reading) => {
      const chat = await findVisibleThread(reading.db, this.#caller, 'chat', id);
      return chat && describeChat(reading, chat.n);
    });
  }

  /** Resolves with the id of the chat's last turn, once it has none to take and its jobs have ended or asked a question. */
  async waitForRest(id: string, signal?: AbortSignal): Promise<string> {
    const chat = await this.#runner.get('chat', id);
    return this.#runner.until(chat, [`events:${chat.n}`, `ended:${chat.n}`], signal, ({ db }) =>
      lastTurnIfIdle(db, chat.n),
    );
  }

  listChats(filter: z.output<typeof ChatSearch>): Promise<Found<ChatInfo>> {
    return this.#runner.searching(filter, listChats);
  }

  async deleteChat(id: string): Promise<void> {
    await this.#store.write(async (tx) => deleteChat(tx, await this.#runner.find(tx, 'chat', id)));
    await within(DELIVERY_MS, this.#runtime.inboxDispatcher.terminateErased());
    await collectFiles(this.#store);
    await this.#store.scrub();
  }

  /** `onAdmit` receives the id of the message's turn before that turn can begin. */
  async sendMessage(chat: string, message: z.output<typeof NewMessage> & Attached, onAdmit?: (turnId: string) => void) {
    admitOutputSchema(this.#caller, message.output);
    await this.#runner.checkInput('chat', chat);
    const { thread, id, turn } = await this.#runner.admit(
      async (tx) => {
        const thread = await this.#runner.find(tx, 'chat', chat);
        const admitted = await admitMessage(tx, this.#caller, thread, message);
        onAdmit?.(turnIdOf(admitted.turn));
        return { thread, ...admitted, onCommit: await this.#runtime.runAhead(tx, thread, admitted.turn) };
      },
      { kind: 'chat', id: chat },
    );
    /** A typed message ends with the turn that has its value. `throughQuestions` waits even while a job needs a person. */
    const ended = (signal?: AbortSignal, throughQuestions = false): Promise<TurnEnd> =>
      this.#runner.until(
        thread,
        [`${message.output ? 'events' : 'ended'}:${thread.n}`, `ended:${thread.n}`],
        signal,
        async ({ db }) => {
          const row = await (message.output ? lastTurnFor(db, thread.n, turn, throughQuestions) : findTurn(db, turn));
          if (!row && !(await isPosted(db, turn)))
            return { turnId: turnIdOf(turn), messageId: id, status: 'stopped', text: '', usage: NO_USAGE };
          if (!row || row.status === 'running') return undefined;
          return { ...(await endOf(db, row, row.status)), ...present({ user: thread.user }) };
        },
      );
    return { id, turnId: turnIdOf(turn), ended };
  }

  listMessages(chat: string, page: PageRequest): Promise<Page<ChatMessage>> {
    return this.#runner.reading('chat', chat, (reading, { n }) => listMessages(reading, n, page));
  }

  /** Returns the id of the turn that it stopped, if any. */
  async stopChat(chat: string, request: z.output<typeof Stop>): Promise<string | undefined> {
    const { turnId } = await this.#runner.admitAlways(
      async (tx) => {
        const thread = await this.#runner.find(tx, 'chat', chat);
        return { thread, turnId: await stopTurn(tx, thread, request) };
      },
      { kind: 'chat', id: chat },
    );
    return turnId;
  }

  async rewindChat(id: string, { messageId }: z.output<typeof Rewind>): Promise<ChatInfo> {
    const { info } = await this.#runner.admit(async (tx) => {
      const thread = await this.#runner.find(tx, 'chat', id);
      assertMayInstruct(this.#caller, thread);
      const cut = await getCut(tx.db, thread, messageId);
      // A job may be reported on again, which takes a turn.
      if (!this.#caller.operator) await countAdmission(tx, thread);
      await rewindChat(tx, thread, cut);
      return { thread, info: await describeChat(tx, thread.n) };
    });
    return info;
  }

  async forkChat(id: string, request: z.output<typeof Fork>, { throwaway = false } = {}): Promise<ChatInfo> {
    await this.#runner.checkInput('chat', id);
    const process = throwaway ? this.#runtime.id : undefined;
    const { info } = await this.#runner.admit(async (tx) => {
      const thread = await forkChat(tx, this.#caller, await this.#runner.find(tx, 'chat', id), { ...request, process });
      return { thread, info: await describeChat(tx, thread.n) };
    });
    return info;
  }

  async startJob({
    chat,
    agent: name = '',
    series,
    ...request
  }: z.output<typeof NewJob> & Attached & { series?: string }): Promise<JobInfo> {
    admitOutputSchema(this.#caller, request.output);
    const caller = this.#caller;
    const owner = ownerFor(caller, request);
    if (chat) await this.#runner.checkInput('chat', chat);
    const agent = chat ? '' : await this.#checkedAgent(name, request);
    const { job, info } = await this.#runner.admit(
      async (tx) => {
        // An operator who acts for a user reaches only that user's chats.
        const viewer = owner.user === undefined ? caller : { user: owner.user };
        const place = chat ? { chat: await getVisibleThread(tx.db, viewer, 'chat', chat) } : { agent, ...owner };
        const files = await filesToSend(tx, caller, place.chat ? place.chat.user : (owner.user ?? null), request.files);
        if (chat && request.id !== undefined) await tx.reach.lock(keyOf(scopeOfNew('job', request.id)));
        if (series !== undefined) tx.reach.lockAll();
        const job = await dispatchJob(tx, { ...request, ...place, caller, files, output: outputSpecOf(request) });
        if (series !== undefined) await joinSeries(tx, job, series);
        return { thread: place.chat ?? job, job, info: await describeJob(tx, job.n) };
      },
      chat ? { kind: 'chat', id: chat } : scopeOfNew('job', request.id),
      owner.user,
    );
    // A chat starts its job's workflow a moment later, and the caller may want to look at that workflow.
    const hasOpened = async (reading: Reading) =>
      (await isOpened(reading.db, job.n)) ||
      (await isInBacklog(reading.db, job.n)) ||
      !(await hasLiveHosts(reading)) ||
      undefined;
    if (chat)
      await this.#runner.until(job, [`events:${job.n}`], AbortSignal.timeout(DELIVERY_MS), hasOpened).catch(() => {});
    return info;
  }

  getJob(id: string): Promise<JobInfo> {
    return this.#runner.reading('job', id, (reading, job) => describeJob(reading, job.n));
  }

  listJobs(filter: z.output<typeof JobFilter>): Promise<Found<JobInfo>> {
    return this.#runner.searching(filter, listJobs);
  }

  /** Resolves once the job has ended or, unless `throughQuestions`, waits for a person. */
  async waitForJob(id: string, signal?: AbortSignal, throughQuestions = false): Promise<JobInfo> {
    const job = await this.#runner.get('job', id);
    const moving: (JobStatus | undefined)[] = ['queued', 'running', throughQuestions ? 'waiting_for_input' : undefined];
    return this.#runner.until(job, [`events:${job.n}`], signal, async (reading) => {
      return moving.includes(await jobStatusOf(reading.db, job.n)) ? undefined : describeJob(reading, job.n);
    });
  }

  async answerJob(id: string, answer: z.output<typeof Answer>): Promise<JobInfo> {
    await this.#runner.checkInput('job', id);
    const change = this.#changingJob(id, (tx, job) => answerJob(tx, job, { ...answer, caller: this.#caller }));
    return (await this.#runner.admitAtOnce(change)).info;
  }

  async steerJob(id: string, steer: z.output<typeof Steer>): Promise<JobInfo> {
    await this.#runner.checkInput('job', id);
    const change = this.#changingJob(id, (tx, job) => steerJob(tx, job, { ...steer, caller: this.#caller }));
    return (await this.#runner.admitAtOnce(change)).info;
  }

  async tellJob(id: string, message: Parameters<typeof tellJob>[3]): Promise<void> {
    await this.#runner.checkInput('job', id);
    await this.#runner.admitAtOnce(this.#changingJob(id, (tx, job) => tellJob(tx, this.#caller, job, message)));
  }

  async cancelJob(id: string): Promise<JobInfo> {
    return (await this.#runner.admitAlways(this.#changingJob(id, cancelJob))).info;
  }

  /** It is kept even while Temporal is unavailable, since whoever sends it may not send it again. */
  async notify(name: string, notification: z.output<typeof Notification>): Promise<{ woken: number }> {
    assertOperator(this.#caller);
    const woken = await this.#store.write(async (tx) =>
      notify(tx, await resolveAgent(tx, this.#caller, name), notification),
    );
    return { woken };
  }

  getValue(ref: string): Promise<Json> {
    return this.#store.read((reading) => readValue(reading, ref, this.#caller));
  }

  /** Rejects at once if there is no such chat or job. The stream ends with the signal, the thread or the runtime. */
  async follow(kind: 'chat' | 'job' | 'run', id: string, following: Following): Promise<AsyncIterable<StreamEvent>> {
    const thread = await this.#runner.get(kind, id);
    return followThread(this.#store, thread, following);
  }

  /** The same for a reader that may stall. */
  async followShared(
    kind: 'chat' | 'job' | 'run',
    id: string,
    following: Following,
  ): Promise<AsyncIterable<SharedEvent>> {
    const thread = await this.#runner.get(kind, id);
    return followShared(this.#store, thread, following);
  }

  followWorkers({ user, ...following }: Following & { user?: string }): AsyncIterable<StoredEvent> {
    return followWorkers(this.#store, { ...following, user: listedUser(this.#caller, user) });
  }

  /** The id of the agent that new work is for, once that agent's own checks have passed. */
  async #checkedAgent(idOrName: string, request: Owner): Promise<string> {
    const agent = await this.#store.read((reading) => resolveAgent(reading, this.#caller, idOrName));
    await this.#runner.checkNewWork(agent, request);
    return agent;
  }

  #changingJob(id: string, change: (tx: Tx, job: Thread) => Promise<void>) {
    return async (tx: Tx) => {
      const thread = await this.#runner.find(tx, 'job', id);
      await change(tx, thread);
      return { thread, info: await describeJob(tx, thread.n) };
    };
  }
}
