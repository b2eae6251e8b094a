import { NewTask, Nothing, Notification, Paging, TaskFilter } from '../../protocol/schemas/input.ts';
import { Agent, Notified, pageOf, Task } from '../../protocol/schemas/resources.ts';
import { ok, page, route, waitQuery } from './route.ts';

export const AGENT_ROUTES = [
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
