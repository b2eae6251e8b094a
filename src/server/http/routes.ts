import { z } from 'zod';
import {
  Answer,
  ApprovalFilter,
  ChatSearch,
  Decision,
  Fork,
  JobFilter,
  NewChat,
  NewJob,
  NewMessage,
  NewTask,
  Nothing,
  Notification,
  Paging,
  Resend,
  Rewind,
  Steer,
  Stop,
  TaskFilter,
  UserFilter,
} from '../../protocol/schemas/input.ts';
import {
  Agent,
  AnyJson,
  Approval,
  Chat,
  End,
  Failure,
  Health,
  Job,
  Message,
  Notified,
  pageOf,
  Task,
} from '../../protocol/schemas/resources.ts';
import { isIndexing } from '../../protocol/schemas/views.ts';
import { FILE_ROUTES } from './file-routes.ts';
import { MAINTENANCE_ROUTES } from './maintenance-routes.ts';
import { PIPELINE_ROUTES } from './pipeline-routes.ts';
import { ok, page, type Route, route, waitQuery } from './route.ts';
import { SCHEDULE_ROUTES } from './schedule-routes.ts';
import { USER_ROUTES } from './user-routes.ts';
import { VIEW_ROUTES } from './view-routes.ts';

const ResumeQuery = z.object({
  after: z
    .string()
    .regex(/^\d{1,15}$/, "(or Last-Event-ID) must be an event's id")
    .transform(Number)
    .default(0)
    .describe('Start after this event. The Last-Event-ID header does the same, and wins.'),
});

const AGENT_ROUTES = [
  route({
    method: 'get',
    path: '/v1/agents',
    name: 'listAgents',
    summary: 'List agents, hosted and remote',
    access: 'user',
    query: Paging,
    replies: { 200: pageOf('agents', Agent) },
    handle: async ({ ops, query }) => page('agents', await ops.listAgents(query)),
  }),
  route({
    method: 'delete',
    path: '/v1/agents/:agent',
    name: 'forgetAgent',
    summary: 'Forget a remote agent and its mail, or a hosted one that is gone',
    access: 'operator',
    replies: { 204: null },
    handle: ({ ops, id }) => ops.requests.forgetAgent(id).then(() => ({ status: 204 })),
  }),
  route({
    method: 'post',
    path: '/v1/agents/:agent/tasks',
    name: 'startTask',
    summary: 'Ask any agent',
    access: 'user',
    query: waitQuery('Reply only once the task has ended.'),
    body: NewTask,
    replies: { 200: Task, 202: Task },
    async handle({ ops, id, query, body, signal }) {
      const task = await ops.requests.start(id, body);
      return query.wait ? ok(await ops.requests.wait(task.id, signal)) : { status: 202, body: task };
    },
  }),
  route({
    method: 'post',
    path: '/v1/agents/:agent/notify',
    name: 'notify',
    summary: "Wake an agent's calls that wait for a key",
    access: 'operator',
    body: Notification,
    replies: { 202: Notified },
    handle: async ({ ops, id, body }) => ({ status: 202, body: await ops.notify(id, body) }),
  }),
  route({
    method: 'get',
    path: '/v1/tasks',
    name: 'listTasks',
    summary: 'List the tasks that agents have been given',
    access: 'user',
    query: TaskFilter,
    replies: { 200: pageOf('tasks', Task) },
    handle: async ({ ops, query }) => page('tasks', await ops.requests.list(query)),
  }),
  route({
    method: 'get',
    path: '/v1/tasks/:id',
    name: 'getTask',
    summary: 'Get a task',
    access: 'user',
    replies: { 200: Task },
    handle: async ({ ops, id }) => ok(await ops.requests.get(id)),
  }),
  route({
    method: 'post',
    path: '/v1/tasks/:id/cancel',
    name: 'cancelTask',
    summary: 'Cancel a task, and the requests made for it',
    access: 'user',
    body: Nothing,
    replies: { 202: Task },
    handle: async ({ ops, id }) => ({ status: 202, body: await ops.requests.cancel(id) }),
  }),
];

const CHAT_ROUTES = [
  route({
    method: 'post',
    path: '/v1/chats',
    name: 'createChat',
    summary: 'Start a chat with an agent',
    access: 'user',
    body: NewChat,
    replies: { 201: Chat },
    handle: async ({ ops, body }) => ({ status: 201, body: await ops.createChat(body) }),
  }),
  route({
    method: 'get',
    path: '/v1/chats',
    name: 'listChats',
    summary: 'List chats',
    access: 'user',
    query: ChatSearch,
    replies: { 200: pageOf('chats', Chat).extend({ isIndexing }) },
    handle: async ({ ops, query }) => page('chats', await ops.listChats(query)),
  }),
  route({
    method: 'get',
    path: '/v1/chats/:id',
    name: 'getChat',
    summary: 'Get a chat',
    access: 'user',
    replies: { 200: Chat },
    handle: async ({ ops, id }) => ok(await ops.getChat(id)),
  }),
  route({
    method: 'delete',
    path: '/v1/chats/:id',
    name: 'deleteChat',
    summary: "Cancel a chat's work and erase it from the store",
    access: 'user',
    replies: { 204: null },
    handle: ({ ops, id }) => ops.deleteChat(id).then(() => ({ status: 204 })),
  }),
  route({
    method: 'post',
    path: '/v1/chats/:id/messages',
    name: 'sendMessage',
    summary: 'Send a message',
    access: 'user',
    query: waitQuery('Reply only once the turn has ended.'),
    body: NewMessage,
    replies: { 200: End, 202: z.object({ id: z.string(), turnId: z.string() }) },
    async handle({ ops, id, query, body, signal }) {
      const { ended, ...message } = await ops.sendMessage(id, body);
      return query.wait ? ok(await ended(signal)) : { status: 202, body: message };
    },
  }),
  route({
    method: 'get',
    path: '/v1/chats/:id/messages',
    name: 'listMessages',
    summary: 'List the messages that a person would see',
    access: 'user',
    query: Paging,
    replies: { 200: pageOf('messages', Message) },
    handle: async ({ ops, id, query }) => page('messages', await ops.listMessages(id, query)),
  }),
  route({
    method: 'post',
    path: '/v1/chats/:id/stop',
    name: 'stopChat',
    summary: 'End the running turn; jobs and waiting messages go on',
    access: 'user',
    body: Stop,
    replies: { 202: z.object({ turnId: z.string().optional().describe('The turn that was stopped, if any.') }) },
    handle: async ({ ops, id, body }) => ({ status: 202, body: { turnId: await ops.stopChat(id, body) } }),
  }),
  route({
    method: 'post',
    path: '/v1/chats/:id/rewind',
    name: 'rewindChat',
    summary: 'Drop a message and all after it, and cancel the jobs that they started',
    access: 'user',
    body: Rewind,
    replies: { 200: Chat },
    handle: async ({ ops, id, body }) => ok(await ops.rewindChat(id, body)),
  }),
  route({
    method: 'post',
    path: '/v1/chats/:id/resend',
    name: 'resendMessage',
    summary: 'Drop all after a message, and answer it anew, perhaps with another text',
    access: 'user',
    body: Resend,
    replies: { 200: Chat },
    handle: async ({ ops, id, body }) => ok(await ops.conversations.resend(id, body)),
  }),
  route({
    method: 'post',
    path: '/v1/chats/:id/fork',
    name: 'forkChat',
    summary: 'Start a new chat from what came before a message',
    access: 'user',
    body: Fork,
    replies: { 201: Chat },
    handle: async ({ ops, id, body }) => ({ status: 201, body: await ops.forkChat(id, body) }),
  }),
];

const JOB_ROUTES = [
  route({
    method: 'post',
    path: '/v1/jobs',
    name: 'startJob',
    summary: 'Start a job, in a chat or on its own',
    access: 'user',
    query: waitQuery('Reply only once the job has ended or waits for a person.'),
    body: NewJob,
    replies: { 200: Job, 202: Job },
    async handle({ ops, query, body, signal }) {
      const job = await ops.startJob(body);
      return query.wait ? ok(await ops.waitForJob(job.id, signal)) : { status: 202, body: job };
    },
  }),
  route({
    method: 'get',
    path: '/v1/jobs',
    name: 'listJobs',
    summary: 'List jobs',
    access: 'user',
    query: JobFilter,
    replies: { 200: pageOf('jobs', Job).extend({ isIndexing }) },
    handle: async ({ ops, query }) => page('jobs', await ops.listJobs(query)),
  }),
  route({
    method: 'get',
    path: '/v1/jobs/:id',
    name: 'getJob',
    summary: 'Get a job',
    access: 'user',
    replies: { 200: Job },
    handle: async ({ ops, id }) => ok(await ops.getJob(id)),
  }),
  route({
    method: 'post',
    path: '/v1/jobs/:id/answer',
    name: 'answerJob',
    summary: "Answer a job's open question",
    access: 'user',
    body: Answer,
    replies: { 202: Job },
    handle: async ({ ops, id, body }) => ({ status: 202, body: await ops.answerJob(id, body) }),
  }),
  route({
    method: 'post',
    path: '/v1/jobs/:id/steer',
    name: 'steerJob',
    summary: 'Give a job an instruction to read before its next model call',
    access: 'user',
    body: Steer,
    replies: { 202: Job },
    handle: async ({ ops, id, body }) => ({ status: 202, body: await ops.steerJob(id, body) }),
  }),
  route({
    method: 'post',
    path: '/v1/jobs/:id/cancel',
    name: 'cancelJob',
    summary: 'Cancel a job',
    access: 'user',
    body: Nothing,
    replies: { 202: Job },
    handle: async ({ ops, id }) => ({ status: 202, body: await ops.cancelJob(id) }),
  }),
];

const APPROVAL_ROUTES = [
  route({
    method: 'get',
    path: '/v1/approvals',
    name: 'listApprovals',
    summary: 'List the skill calls that wait for a person, or those that have been decided',
    access: 'user',
    query: ApprovalFilter,
    replies: { 200: pageOf('approvals', Approval) },
    handle: async ({ ops, query }) => page('approvals', await ops.approvals.list(query)),
  }),
  route({
    method: 'get',
    path: '/v1/approvals/:id',
    name: 'getApproval',
    summary: 'Get an approval, open or not',
    access: 'user',
    replies: { 200: Approval },
    handle: async ({ ops, id }) => ok(await ops.approvals.get(id)),
  }),
  route({
    method: 'post',
    path: '/v1/approvals/:id',
    name: 'decideApproval',
    summary: 'Approve or refuse a skill call',
    access: 'user',
    body: Decision,
    replies: { 202: Approval },
    handle: async ({ ops, id, body }) => ({ status: 202, body: await ops.approvals.decide(id, body) }),
  }),
];

const EVENT_ROUTES = [
  ...(['chat', 'job', 'run'] as const).map((kind) =>
    route({
      method: 'get',
      path: `/v1/${kind}s/:id/events`,
      name: { chat: 'followChat', job: 'followJob', run: 'followRun' }[kind],
      summary: `Follow a ${kind}'s events`,
      access: 'user',
      query: ResumeQuery,
      replies: { 200: 'events' },
      handle: async ({ ops, id, query, signal }) => ({
        events: await ops.followShared(kind, id, { ...query, signal }),
      }),
    }),
  ),
  route({
    method: 'get',
    path: '/v1/events',
    name: 'followWorkers',
    summary: 'Follow the Worker and Approval events of every job and chat',
    access: 'user',
    query: ResumeQuery.extend(UserFilter.shape),
    replies: { 200: 'events' },
    handle: async ({ ops, query, signal }) => ({ events: ops.followWorkers({ ...query, signal }) }),
  }),
  route({
    method: 'get',
    path: '/v1/values/:ref',
    name: 'getValue',
    summary: 'Get the whole of a value that an event or Temporal shows a preview of',
    access: 'user',
    replies: { 200: AnyJson },
    handle: async ({ ops, id }) => ok(await ops.getValue(id)),
  }),
];

export const ROUTES: Route[] = [
  route({
    method: 'get',
    path: '/healthz',
    name: 'health',
    summary: 'Say whether work can be accepted',
    access: 'public',
    replies: { 200: Health, 503: Failure },
    handle: async ({ ops }) => ok(await ops.health()),
  }),
  ...AGENT_ROUTES,
  ...CHAT_ROUTES,
  ...JOB_ROUTES,
  ...APPROVAL_ROUTES,
  ...SCHEDULE_ROUTES,
  ...PIPELINE_ROUTES,
  ...MAINTENANCE_ROUTES,
  ...USER_ROUTES,
  ...FILE_ROUTES,
  ...EVENT_ROUTES,
  ...VIEW_ROUTES,
];
