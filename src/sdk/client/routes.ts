/** One method for each route, named as its operation is in `/openapi.json`. */

import type { AgentEvent, RunEvent, StreamEvent, TurnEnd } from '../../protocol/events.ts';
import type { Json } from '../../protocol/json.ts';
import type { PipelineDefinition, PipelineInfo, RunInfo } from '../../protocol/pipeline.ts';
import type * as resource from '../../protocol/resources.ts';
import type * as view from '../../protocol/views.ts';
import { hasCode } from './errors.ts';
import type { Request } from './exchange.ts';
import type { CallOptions, FollowOptions, StreamOptions, WaitOptions } from './options.ts';
import { retryWhileUnavailable } from './retry.ts';
import type { Download, List, Transport } from './transport.ts';
import type * as types from './types.ts';

type Paging = resource.PageRequest;
type Indexing = { isIndexing?: true };

interface SendMessage {
  (chat: string, message: types.NewMessage, options: WaitOptions & { wait: true }): Promise<TurnEnd>;
  (chat: string, message: types.NewMessage, options?: WaitOptions & { wait?: false }): Promise<types.SentMessage>;
  (chat: string, message: types.NewMessage, options?: WaitOptions): Promise<types.SentMessage | TurnEnd>;
}

export function routesOf(transport: Transport) {
  const pathOf = (route: string, id = '') => route.split('/').map((segment) => (segment === ':id' ? id : segment));
  const call = <Reply>(method: Request['method'], path: string[], options?: CallOptions, more?: Partial<Request>) =>
    transport.json<Reply>({ method, path, signal: options?.signal, ...more });

  const get =
    <Reply>(route: string) =>
    (id: string, options?: CallOptions) =>
      call<Reply>('GET', pathOf(route, id), options);
  const remove = (route: string) => (id: string, options?: CallOptions) =>
    call<void>('DELETE', pathOf(route, id), options);
  const create =
    <Body, Reply>(route: string) =>
    (body: Body, options?: CallOptions) =>
      call<Reply>('POST', pathOf(route), options, { body });
  const post =
    <Body, Reply>(route: string) =>
    (id: string, body: Body, options?: CallOptions) =>
      call<Reply>('POST', pathOf(route, id), options, { body });
  const cancel =
    <Reply>(route: string) =>
    (id: string, options?: CallOptions) =>
      call<Reply>('POST', pathOf(route, id), options, { body: {} });
  const list =
    <Filter extends Paging, Item, Extra = unknown>(route: string, name: string) =>
    (filter?: Filter, options?: CallOptions): List<Item, Extra> =>
      transport.list(pathOf(route), name, filter, options);
  const listOf =
    <Item, Extra = unknown>(route: string, name: string) =>
    (id: string, paging?: Paging, options?: CallOptions): List<Item, Extra> =>
      transport.list(pathOf(route, id), name, paging, options);
  const follow =
    <Event extends { id?: number }>(route: string) =>
    (id: string, options?: FollowOptions) =>
      transport.follow<Event>(pathOf(route, id), options);

  /** It waits by repeating the request under the work's id, which has no second effect. */
  async function start<Reply>(path: string[], body: object, options?: WaitOptions): Promise<Reply> {
    const started = await call<Reply & { id: string }>('POST', path, options, { body });
    if (!options?.wait) return started;
    return transport.wait({ method: 'POST', path, body: { ...body, id: started.id } }, options);
  }

  function getRun(id: string, options?: WaitOptions): Promise<RunInfo> {
    const path = pathOf('v1/runs/:id', id);
    return options?.wait ? transport.wait({ method: 'GET', path }, options) : call('GET', path, options);
  }

  async function startRun(path: string[], body: object, options?: WaitOptions): Promise<RunInfo> {
    const run = await call<RunInfo>('POST', path, options, { body });
    return options?.wait ? getRun(run.id, options) : run;
  }

  return {
    health: (options?: CallOptions) => call<types.Health>('GET', ['healthz'], options),
    getMetrics: async (options?: CallOptions) => (await transport.download(['metrics'], options, 'text/plain')).text(),
    getValue: get<Json>('v1/values/:id'),

    listAgents: list<Paging, resource.AgentInfo>('v1/agents', 'agents'),
    forgetAgent: remove('v1/agents/:id'),
    notify: post<types.Notification, types.Notified>('v1/agents/:id/notify'),
    startTask: (agent: string, task: types.NewTask, options?: WaitOptions) =>
      start<resource.TaskInfo>(pathOf('v1/agents/:id/tasks', agent), task, options),
    listTasks: list<types.TaskFilter, resource.TaskInfo>('v1/tasks', 'tasks'),
    getTask: get<resource.TaskInfo>('v1/tasks/:id'),
    cancelTask: cancel<resource.TaskInfo>('v1/tasks/:id/cancel'),

    createChat: create<types.NewChat, resource.ChatInfo>('v1/chats'),
    listChats: list<types.ChatSearch, resource.ChatInfo, Indexing>('v1/chats', 'chats'),
    getChat: get<resource.ChatInfo>('v1/chats/:id'),
    deleteChat: remove('v1/chats/:id'),
    sendMessage: ((chat: string, message: types.NewMessage, options?: WaitOptions) =>
      start(pathOf('v1/chats/:id/messages', chat), message, options)) as SendMessage,
    listMessages: listOf<resource.ChatMessage>('v1/chats/:id/messages', 'messages'),
    stopChat: (id: string, body: types.Stop = {}, options?: CallOptions) =>
      call<{ turnId?: string }>('POST', pathOf('v1/chats/:id/stop', id), options, { body }),
    rewindChat: post<{ messageId: string }, resource.ChatInfo>('v1/chats/:id/rewind'),
    resendMessage: post<{ messageId: string; text?: string }, resource.ChatInfo>('v1/chats/:id/resend'),
    forkChat: (id: string, body: { id?: string; messageId?: string } = {}, options?: CallOptions) =>
      call<resource.ChatInfo>('POST', pathOf('v1/chats/:id/fork', id), options, { body }),
    async exportChat(id: string, options?: CallOptions): Promise<Download & { json(): Promise<types.ChatExport> }> {
      const download = await transport.download(pathOf('v1/chats/:id/export', id), options, 'application/json');
      return { ...download, json: async () => JSON.parse(await download.text()) };
    },

    startJob: (job: types.NewJob, options?: WaitOptions) => start<resource.JobInfo>(pathOf('v1/jobs'), job, options),
    listJobs: list<types.JobFilter, resource.JobInfo, Indexing>('v1/jobs', 'jobs'),
    getJob: get<resource.JobInfo>('v1/jobs/:id'),
    answerJob: post<types.Answer, resource.JobInfo>('v1/jobs/:id/answer'),
    steerJob: post<types.Steer, resource.JobInfo>('v1/jobs/:id/steer'),
    cancelJob: cancel<resource.JobInfo>('v1/jobs/:id/cancel'),

    listApprovals: list<types.ApprovalFilter, resource.ApprovalInfo>('v1/approvals', 'approvals'),
    getApproval: get<resource.ApprovalInfo>('v1/approvals/:id'),
    decideApproval: post<types.Decision, resource.ApprovalInfo>('v1/approvals/:id'),

    createSchedule: create<types.NewSchedule, resource.ScheduleInfo>('v1/schedules'),
    listSchedules: list<types.ScheduleFilter, resource.ScheduleInfo>('v1/schedules', 'schedules'),
    getSchedule: get<resource.ScheduleInfo>('v1/schedules/:id'),
    deleteSchedule: remove('v1/schedules/:id'),

    savePipeline: (name: string, body: Omit<PipelineDefinition, 'name'> & { name?: string }, options?: CallOptions) =>
      call<PipelineInfo>('PUT', pathOf('v1/pipelines/:id', name), options, { body }),
    listPipelines: list<Paging, PipelineInfo>('v1/pipelines', 'pipelines'),
    getPipeline: get<PipelineInfo>('v1/pipelines/:id'),
    deletePipeline: remove('v1/pipelines/:id'),
    startRun: (pipeline: string, run: types.NewRun = {}, options?: WaitOptions) =>
      startRun(pathOf('v1/pipelines/:id/runs', pipeline), run, options),
    listRuns: list<types.RunFilter, RunInfo>('v1/runs', 'runs'),
    getRun,
    cancelRun: cancel<RunInfo>('v1/runs/:id/cancel'),
    retryRun: (id: string, options?: WaitOptions) => startRun(pathOf('v1/runs/:id/retry', id), {}, options),

    uploadFile(file: types.NewFile, options?: CallOptions & { user?: string }): Promise<resource.FileInfo> {
      const data = 'data' in file ? file.data : file;
      // `fetch` would label every text as plain, and the server would not go by the file's name.
      const content = { data: typeof data === 'string' ? new TextEncoder().encode(data) : data, type: file.type };
      const query = { name: file.name, user: options?.user };
      return call('POST', pathOf('v1/files'), options, { query, file: content });
    },
    getFile: get<resource.FileInfo>('v1/files/:id/info'),
    downloadFile: (id: string, options?: CallOptions) => transport.download(pathOf('v1/files/:id', id), options),

    getUsage: (query?: types.UsageFilter, options?: CallOptions) =>
      call<resource.UsageReport>('GET', pathOf('v1/usage'), options, { query }),
    listMemories: list<types.ChatFilter, resource.Memory>('v1/memories', 'memories'),
    deleteMemory: remove('v1/memories/:id'),
    deleteUser: remove('v1/users/:id'),
    prune: create<types.Prune, types.Pruned>('v1/prune'),
    getBacklog: (options?: CallOptions) => call<view.BacklogInfo>('GET', pathOf('v1/backlog'), options),

    followChat: follow<StreamEvent>('v1/chats/:id/events'),
    followJob: follow<StreamEvent>('v1/jobs/:id/events'),
    followRun: follow<RunEvent & { id: number }>('v1/runs/:id/events'),
    followWorkers: (options?: FollowOptions & { user?: string }) =>
      transport.follow<AgentEvent & { id: number }>(pathOf('v1/events'), options, { user: options?.user }),
    followFeed: (options?: StreamOptions & { chats?: string[] }) =>
      transport.follow<view.FeedEvent>(pathOf('v1/feed'), options, { chats: options?.chats?.join() }),

    /** For `useChat`. It ends at once if there is no such chat yet, and it waits for a server that has gone for any time. */
    async *followUiMessages<Message>(agent: string, chat: string, options?: StreamOptions) {
      const path = ['v1', 'agents', agent, 'ui', chat, 'updates'];
      type Update = { id?: undefined; data: { messages: Message[]; isStreaming: boolean } };
      const given = { patienceMs: Number.POSITIVE_INFINITY, ...options };
      const updates = await retryWhileUnavailable(() => transport.follow<Update>(path, given), given).catch((error) =>
        given.signal?.aborted || hasCode(error, 'NOT_FOUND') ? [] : Promise.reject(error),
      );
      for await (const { data } of updates) yield data;
    },

    listChatSummaries: list<types.ChatSearch, view.ChatSummary, Indexing>('v1/summaries/chats', 'chats'),
    listJobSummaries: list<types.JobFilter, view.JobSummary, Indexing>('v1/summaries/jobs', 'jobs'),
    listRunSummaries: list<types.RunFilter, view.RunSummary>('v1/summaries/runs', 'runs'),
    listTurns: listOf<view.TurnView, Pick<view.TurnPage, 'waiting'>>('v1/chats/:id/turns', 'turns'),
    getJobSummary: get<view.JobSummary>('v1/jobs/:id/summary'),
    getTimeline: listOf<view.Span>('v1/jobs/:id/timeline', 'spans'),
    getTurnTimeline: (chat: string, query?: Paging & { turn?: string }, options?: CallOptions): List<view.Span> =>
      transport.list(pathOf('v1/chats/:id/timeline', chat), 'spans', query, options),
    getModelCall: get<view.ModelCall>('v1/model-calls/:id'),
    getUsageSummary: (query?: types.UsageFilter, options?: CallOptions) =>
      call<view.UsageSummary>('GET', pathOf('v1/summaries/usage'), options, { query }),
    getMe: (options?: CallOptions) => call<view.Me>('GET', pathOf('v1/me'), options),
    getRunGraph: get<view.RunGraph>('v1/runs/:id/graph'),
    listStepItems: (
      run: string,
      query: Paging & { step: string; status?: view.StepItem['status'] },
      options?: CallOptions,
    ): List<view.StepItem, view.StepDetail> =>
      transport.list(pathOf('v1/runs/:id/items', run), 'items', query, options),
  };
}

export type Routes = ReturnType<typeof routesOf>;
