// Hosted agents over A2A, through the official client.
import { randomUUID } from 'node:crypto';
import { ListTasksRequest, SendMessageRequest, StreamResponse, Task } from '@a2a-js/sdk';
import { ClientFactory, DefaultAgentCardResolver, JsonRpcTransportFactory } from '@a2a-js/sdk/client';
import { asks, calls, fails, finishes, stalls } from 'evercrew/testing';
import { expect, test } from 'vitest';
import { asked, crash, headersOf, held, PROTOCOL_CREW } from '../../support/protocols.js';
import { sharedServer } from '../../support/server.js';
import { clientWith, signIn } from '../../support/users.js';

const server = await sharedServer(PROTOCOL_CREW);
const { stage } = server;

/** It takes and gives A2A's JSON. */
async function connect(user = 'ann', agent = 'desk') {
  const fetchImpl = (url, init) => fetch(url, { ...init, headers: { ...init?.headers, ...headersOf(user) } });
  const factory = new ClientFactory({
    transports: [new JsonRpcTransportFactory({ fetchImpl })],
    cardResolver: new DefaultAgentCardResolver({ fetchImpl }),
  });
  const client = await factory.createFromUrl(`${server.url}/a2a/${agent}/`);
  const request = (text, fields, configuration) =>
    SendMessageRequest.fromJSON({
      message: { messageId: randomUUID(), role: 'ROLE_USER', parts: [{ text }], ...fields },
      configuration,
    });
  async function* json(events) {
    for await (const event of events) yield StreamResponse.toJSON(event);
  }
  return {
    card: await client.getAgentCard(),
    send: async (...args) => Task.toJSON(await client.sendMessage(request(...args))),
    stream: (...args) => json(client.sendMessageStream(request(...args))),
    subscribe: (id) => json(client.resubscribeTask({ id })),
    get: async (id, historyLength) => Task.toJSON(await client.getTask({ id, historyLength })),
    cancel: async (id) => Task.toJSON(await client.cancelTask({ id })),
    list: (filter) => client.listTasks(ListTasksRequest.fromJSON(filter ?? {})),
  };
}

async function all(events) {
  const seen = [];
  for await (const event of events) seen.push(event);
  return seen;
}
const stateOf = ({ status }) => status.state.replace('TASK_STATE_', '');
const NOW = { returnImmediately: true };

test('a task is a job, with files both ways, and a repeated message starts no second one', async () => {
  const agent = await connect();
  expect(agent.card).toMatchObject({
    name: 'desk',
    description: 'Answers customers.',
    capabilities: { streaming: true, pushNotifications: false },
  });
  const play = stage.play(calls('save', { name: 'out.txt', data: 'Saved' }), finishes('{"total":3}'));
  const message = { messageId: 'once', parts: [{ text: play.text }, { raw: btoa('Given'), filename: 'in.txt' }] };
  const task = await agent.send('', message);
  expect(play.requests[0].files).toMatchObject([{ name: 'in.txt', text: 'Given' }]);
  expect([stateOf(task), ...task.artifacts.map(({ parts }) => parts[0])]).toEqual([
    'COMPLETED',
    { data: { total: 3 }, mediaType: 'application/json' },
    { raw: btoa('Saved'), filename: 'out.txt', mediaType: 'text/plain' },
  ]);
  expect(await agent.send('', message)).toEqual(task);
  expect(await server.get(`/v1/jobs/${task.id}`)).toMatchObject({ user: 'ann', task: play.text });
  expect((await agent.get(task.id, 1)).history).toMatchObject([{ role: 'ROLE_AGENT' }]);
});

test('a question is input-required, an approval is auth-required, and a message to a working task steers it', async () => {
  const agent = await connect();
  const task = await agent.send(stage.play(asks('Which?')).text);
  expect([stateOf(task), task.status.message.parts]).toEqual(['INPUT_REQUIRED', [{ text: 'Which?' }]]);
  const answer = stage.play(calls('send'), ({ steers }) => finishes(steers.join()));
  const answering = [answer.text, { taskId: task.id, messageId: 'answer' }];
  expect(stateOf(await agent.send(...answering))).toBe('AUTH_REQUIRED');
  await agent.send(...answering);
  await agent.send('Hurry.', { taskId: task.id }, NOW);

  const events = agent.subscribe(task.id);
  await events.next();
  await server.post(`/v1/approvals/${(await server.get(`/v1/jobs/${task.id}`)).pendingApprovals[0].id}`, {
    approved: true,
  });
  const [artifact, last] = (await all(events)).slice(-2);
  expect([artifact.artifactUpdate.artifact.parts[0].text, stateOf(last.statusUpdate)]).toEqual(['Hurry.', 'COMPLETED']);
  await expect(agent.send('More', { taskId: task.id })).rejects.toMatchObject({ name: 'UnsupportedOperationError' });
});

test("a task in a context is told of that caller's earlier ones, and of nobody else's", async () => {
  const [ann, eve] = [await connect(), await connect('eve')];
  const { contextId } = await ann.send('The first task');
  const [second, foreign] = [stage.play('Done.'), stage.play('Done.')];
  expect((await ann.send(second.text, { contextId })).contextId).toBe(contextId);
  await eve.send(foreign.text, { contextId });
  expect(second.requests[0].messages[0].content).toContain('{"task":"The first task","result":"Echo: The first task"}');
  expect(JSON.stringify(foreign.requests[0].messages)).not.toContain('first task');
});

test('tasks are listed, the last changed first, and can be cancelled or fail', async () => {
  const agent = await connect('lister');
  const running = await agent.send(stage.play(stalls()).text, { contextId: 'a' }, NOW);
  const failed = await agent.send(stage.play(fails(400, 'No model.')).text, { contextId: 'b' });
  const done = await agent.send('Hi', { contextId: 'a' });
  expect([stateOf(failed), failed.status.message.parts[0].text]).toEqual([
    'FAILED',
    expect.stringContaining('No model.'),
  ]);
  const cancelled = await agent.cancel(running.id);
  expect(stateOf(cancelled)).toBe('CANCELED');
  await expect(agent.cancel(done.id)).rejects.toMatchObject({ name: 'TaskNotCancelableError' });

  const ids = async (filter) => (await agent.list(filter)).tasks.map(({ id }) => id);
  const page = await agent.list({ pageSize: 2 });
  expect([page.totalSize, ...page.tasks.map(({ id }) => id)]).toEqual([3, running.id, done.id]);
  expect(await ids({ pageToken: page.nextPageToken })).toEqual([failed.id]);
  expect(await ids({ contextId: 'a', status: 'TASK_STATE_COMPLETED' })).toEqual([done.id]);
  expect(await ids({ statusTimestampAfter: done.status.timestamp })).toEqual([running.id, done.id]);
  expect(await ids({ status: 'TASK_STATE_REJECTED' })).toEqual([]);
});

test('after kill -9 in mid-stream, subscribing again gives the whole result once', async () => {
  const agent = await connect();
  const again = held('<worker_result>Half ', 'and the rest.</worker_result>');
  const play = stage.play(stalls('<worker_result>Half '), again.reply);
  const events = agent.stream(play.text);
  const { task } = (await events.next()).value;
  const cutOff = all(events).catch((error) => error);
  await asked(play);
  await crash(server);
  expect(await cutOff).toBeInstanceOf(Error);

  const resumed = agent.subscribe(task.id);
  expect(stateOf((await resumed.next()).value.task)).toBe('WORKING');
  again.open();
  const rest = await all(resumed);
  expect(rest.flatMap(({ artifactUpdate }) => artifactUpdate?.artifact.parts[0].text ?? [])).toEqual([
    'Half and the rest.',
  ]);
  expect(stateOf(rest.at(-1).statusUpdate)).toBe('COMPLETED');
});

test('a stranger gets nothing, and limits hold', async () => {
  const { id } = await (await connect()).send(stage.play(asks('Private?')).text);
  for (const other of [await connect('stranger'), await connect('ann', 'small')]) {
    for (const attempt of [
      () => other.get(id),
      () => other.cancel(id),
      () => other.send('Hi', { taskId: id }),
      () => all(other.subscribe(id)),
    ])
      await expect(attempt()).rejects.toMatchObject({ name: 'TaskNotFoundError' });
    expect(await other.list()).toMatchObject({ tasks: [], totalSize: 0 });
  }
  const nobody = clientWith(server, {});
  expect(await nobody.status('GET', '/a2a/desk/.well-known/agent-card.json')).toBe(401);
  expect(await nobody.status('POST', '/a2a/desk', {})).toBe(401);

  await (await connect('hasty', 'limited')).send('Hi');
  const message = { messageId: 'b', role: 'ROLE_USER', parts: [{ text: 'Hi' }] };
  const refused = await signIn(server, 'hasty').request('POST', '/a2a/limited', {
    jsonrpc: '2.0',
    id: 1,
    method: 'SendMessage',
    params: { message },
  });
  expect([refused.status, refused.headers.has('retry-after')]).toEqual([429, true]);
});

test.each([
  ['{', -32005],
  [{ method: 'GetTask' }, -32600],
  [{ jsonrpc: '2.0', id: 1, method: 'message/send' }, -32601],
  [{ jsonrpc: '2.0', id: 1, method: 'SendMessage', params: { message: { messageId: 'a', parts: [] } } }, -32602],
  [{ jsonrpc: '2.0', id: 1, method: 'SendMessage', params: { message: { messageId: 'a', parts: [null] } } }, -32602],
  [{ jsonrpc: '2.0', id: 1, method: 'ListTasks', params: { pageToken: 'x' } }, -32602],
  [{ jsonrpc: '2.0', id: 1, method: 'CreateTaskPushNotificationConfig', params: {} }, -32003],
])('%j is refused with %i', async (body, code) => {
  expect((await server.request('POST', '/a2a/desk', body)).body.error.code).toBe(code);
});
