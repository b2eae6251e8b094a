/** A2A's methods for one agent and one caller. A task is a job, so all its state is in the store. */
import {
  type CancelTaskRequest,
  type GetTaskRequest,
  type ListTasksRequest,
  type ListTasksResponse,
  Message,
  type SendMessageRequest,
  type StreamResponse,
  type SubscribeToTaskRequest,
  type Task,
  TaskState,
  type TaskStatus,
} from '@a2a-js/sdk';
import {
  PushNotificationNotSupportedError,
  RequestMalformedError,
  TaskNotCancelableError,
  TaskNotFoundError,
  UnsupportedOperationError,
} from '@a2a-js/sdk/errors';
import type { A2ARequestHandler } from '@a2a-js/sdk/server';
import type { SeriesJob } from '../../../core/jobs/series.ts';
import { stableId } from '../../../core/threads/ids.ts';
import { EvercrewError } from '../../../protocol/errors.ts';
import { isFinal, JOB_STATUSES } from '../../../protocol/job.ts';
import { ID_PATTERN } from '../../../protocol/limits.ts';
import { cut } from '../../../protocol/text.ts';
import type { Operations } from '../../../runtime/operations/operations.ts';
import { artifactsOf, contentOf, STATES, statusOf, taskOf } from './tasks.ts';

type Job = SeriesJob & { lastEventId: number };

const PAGE_SIZE = { usual: 50, most: 100 };
const MAX_CONTEXT_ID_CHARS = 256;

const refusePush = () => Promise.reject(new PushNotificationNotSupportedError());
const refuseCard = () => Promise.reject(new UnsupportedOperationError('This agent has no extended card.'));

export class TaskHandler implements A2ARequestHandler {
  /** What a method that does not stream has thrown. */
  failure?: unknown;
  readonly getAgentCard = refuseCard;
  readonly getAuthenticatedExtendedAgentCard = refuseCard;
  readonly createTaskPushNotificationConfig = refusePush;
  readonly getTaskPushNotificationConfig = refusePush;
  readonly listTaskPushNotificationConfigs = refusePush;
  readonly deleteTaskPushNotificationConfig = refusePush;
  readonly #ops: Operations;
  readonly #agent: string;
  readonly #baseUrl: string;
  readonly #signal: AbortSignal;

  constructor(ops: Operations, agent: string, baseUrl: string, signal: AbortSignal) {
    this.#ops = ops;
    this.#agent = agent;
    this.#baseUrl = baseUrl;
    this.#signal = signal;
  }

  sendMessage(request: SendMessageRequest): Promise<Task> {
    return this.#keepingFailure(async () => {
      const { returnImmediately, historyLength } = request.configuration ?? {};
      const id = await this.#submit(request);
      if (!returnImmediately) await this.#ops.waitForJob(id, this.#signal);
      return this.#task(await this.#find(id), historyLength);
    });
  }

  async *sendMessageStream(request: SendMessageRequest): AsyncGenerator<StreamResponse, void> {
    yield* this.#stream(await this.#find(await this.#submit(request)), true, request.configuration?.historyLength);
  }

  async *resubscribe({ id }: SubscribeToTaskRequest): AsyncGenerator<StreamResponse, void> {
    const job = await this.#find(id);
    if (isFinal(job.status)) throw new UnsupportedOperationError(`The task "${id}" has ended. GetTask has its result.`);
    yield* this.#stream(job, false);
  }

  getTask({ id, historyLength }: GetTaskRequest): Promise<Task> {
    return this.#keepingFailure(async () => this.#task(await this.#find(id), historyLength));
  }

  cancelTask({ id }: CancelTaskRequest): Promise<Task> {
    return this.#keepingFailure(async () => {
      await this.#find(id);
      await this.#ops.cancelJob(id).catch((error) => {
        throw error instanceof EvercrewError && error.code === 'CONFLICT'
          ? new TaskNotCancelableError(error.message)
          : error;
      });
      return this.#task(await this.#find(id));
    });
  }

  listTasks(request: ListTasksRequest): Promise<ListTasksResponse> {
    return this.#keepingFailure(async () => {
      const { contextId, status, pageSize = PAGE_SIZE.usual, pageToken, statusTimestampAfter: since } = request;
      const [, time, job] = /^(\d{1,15})-(\d{1,15})$/.exec(pageToken) ?? [];
      const problem = [
        !(pageSize >= 1 && pageSize <= PAGE_SIZE.most) && `"pageSize" must be 1 to ${PAGE_SIZE.most}.`,
        pageToken && !job && '"pageToken" must be the "nextPageToken" of an earlier page.',
        since && Number.isNaN(Date.parse(since)) && '"statusTimestampAfter" must be an ISO time.',
        status === TaskState.UNRECOGNIZED && '"status" is not the state of a task.',
      ].find(Boolean);
      if (problem) throw new RequestMalformedError(problem);
      const wanted = status === TaskState.TASK_STATE_AUTH_REQUIRED ? TaskState.TASK_STATE_INPUT_REQUIRED : status;
      const { items, next, total } = await this.#ops.views.seriesJobs({
        agent: this.#agent,
        series: contextId || undefined,
        statuses: wanted ? JOB_STATUSES.filter((each) => STATES[each] === wanted) : undefined,
        changedSince: since ? Date.parse(since) : undefined,
        limit: pageSize,
        after: job ? [Number(time), Number(job)] : undefined,
      });
      const artifacts = (job: SeriesJob) =>
        request.includeArtifacts ? artifactsOf(job, job.files ?? [], this.#baseUrl) : [];
      const tasks = items
        .map((job) => taskOf(job, artifacts(job), request.historyLength))
        .filter((task) => !status || task.status?.state === status);
      return { tasks, nextPageToken: next?.join('-') ?? '', pageSize, totalSize: total };
    });
  }

  /** A message to a task answers its question, or else steers it. Resolves to the job's id. */
  async #submit({ message, configuration }: SendMessageRequest): Promise<string> {
    const ops = this.#ops;
    if (configuration?.taskPushNotificationConfig) await refusePush();
    if (!message?.messageId) throw new RequestMalformedError('The request needs a "message" with a "messageId".');
    const { taskId, contextId } = message;
    if (contextId.length > MAX_CONTEXT_ID_CHARS)
      throw new RequestMalformedError(`"contextId" may have at most ${MAX_CONTEXT_ID_CHARS} characters.`);
    const { text, files: given } = contentOf(message, this.#baseUrl);
    const job = taskId ? await this.#find(taskId) : undefined;
    if (job && contextId && contextId !== job.series)
      throw new RequestMalformedError('The task is in another context.');
    // The same message from the same caller has no second effect.
    const idOf = (prefix: string) => stableId(prefix, [ops.caller.user, this.#agent, Message.toJSON(message)]);
    const files = await ops.files.storeInline(given, 'job', job?.id);
    if (!job) {
      const series = contextId || idOf('context');
      return (await ops.startJob({ id: idOf('job'), agent: this.#agent, task: text, files, series })).id;
    }
    await ops.tellJob(job.id, { id: idOf('msg'), text, files });
    return job.id;
  }

  async *#stream(first: Job, endsAtPause: boolean, historyLength?: number): AsyncGenerator<StreamResponse, void> {
    const place = { taskId: first.id, contextId: first.series, metadata: undefined };
    const isOver = ({ status }: Job) => isFinal(status) || (endsAtPause && status === 'waiting_for_input');
    const summaryOf = ({ state, message }: TaskStatus) => JSON.stringify([state, message?.parts]);
    let job = first;
    yield { payload: { $case: 'task', value: await this.#task(job, historyLength) } };
    if (isOver(job)) return;
    for await (const event of await this.#ops.followShared('job', job.id, {
      after: job.lastEventId,
      signal: this.#signal,
    })) {
      if (event.id === undefined || event.id <= job.lastEventId) continue;
      const before = summaryOf(statusOf(job));
      job = await this.#find(job.id);
      for (const artifact of (await this.#task(job, 0)).artifacts)
        yield { payload: { $case: 'artifactUpdate', value: { ...place, artifact, append: false, lastChunk: true } } };
      const status = statusOf(job);
      if (summaryOf(status) !== before) yield { payload: { $case: 'statusUpdate', value: { ...place, status } } };
      if (isOver(job)) return;
    }
    // The connection is then cut, so that the client does not take the task for ended.
    throw new EvercrewError('UNAVAILABLE', 'The stream has ended before its task.');
  }

  /** Its files are artifacts only once it has ended, since a call that runs again replaces them. */
  async #task(job: Job, historyLength?: number): Promise<Task> {
    const files = isFinal(job.status) ? await this.#ops.files.embed(job.files ?? []) : [];
    return taskOf(job, artifactsOf(job, files, this.#baseUrl), historyLength);
  }

  async #find(id: string): Promise<Job> {
    if (!id) throw new RequestMalformedError('The request needs the "id" of a task.');
    const missing = new TaskNotFoundError(`There is no task ${JSON.stringify(cut(id, 200))}.`);
    const job =
      ID_PATTERN.test(id) &&
      (await this.#ops.views
        .seriesJob(id)
        .catch((error) => Promise.reject(error?.code === 'NOT_FOUND' ? missing : error)));
    if (job && job.agent === this.#agent) return job;
    throw missing;
  }

  #keepingFailure<T>(method: () => Promise<T>): Promise<T> {
    return method().catch((error) => {
      this.failure = error;
      throw error;
    });
  }
}
