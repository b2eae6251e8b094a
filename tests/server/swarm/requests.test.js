import { fails, stalls } from 'evercrew/testing';
import { expect, test } from 'vitest';
import { until } from '../../support/processes.js';
import { agentInfo, flush, join, joinAndLeave } from '../../support/raw-socket.js';
import { sharedServer } from '../../support/server.js';

const server = await sharedServer({ module: false, env: { EVERCREW_MODEL: 'house-model' } });
const { stage } = server;
const { workflow } = await server.temporal();
const acks = true;

async function signalsOf({ workflowId }) {
  await workflow
    .getHandle(workflowId)
    .result()
    .catch(() => {});
  const { events } = await workflow.getHandle(workflowId).fetchHistory();
  return events.flatMap((event) => event.workflowExecutionSignaledEventAttributes?.signalName ?? []);
}

test('a task over HTTP is a request workflow, whose reply is a signal; a repeat starts nothing', async () => {
  await joinAndLeave(server, 'Night Owl');
  const path = '/v1/agents/Night%20Owl/tasks';
  const body = { id: 'owl-1', taskData: { n: 1 } };
  const { status, body: task } = await server.request('POST', path, body);
  expect([status, task]).toMatchObject([
    202,
    { id: 'owl-1', agent: 'Night Owl', status: 'running', waitingFor: { reason: 'agent' } },
  ]);
  const described = await workflow.getHandle(task.workflowId).describe();
  expect([described.type, await described.staticSummary()]).toEqual([
    'request',
    'A client asks Night Owl: task.execute',
  ]);
  expect(await workflow.getHandle(task.workflowId).query('state')).toMatchObject({
    id: 'owl-1',
    status: 'running',
    attempt: 1,
  });
  expect((await server.request('POST', path, { ...body, taskData: {} })).status).toBe(409);
  expect((await server.request('POST', path, { id: 'x' })).body.error.message).toContain('"taskData" is missing');

  const waiting = server.post(`${path}?wait=true`, body);
  const owl = await join(server, 'Night Owl');
  owl.send({ type: 'task.result', taskId: (await owl.next('task.execute')).id, content: null });
  expect(await waiting).toMatchObject({ status: 'completed', result: null });
  expect(await signalsOf(task)).toEqual(['reply']);
  expect(owl.ofType('task.execute')).toHaveLength(1);
  expect((await server.request('POST', '/v1/tasks/owl-1/cancel')).status).toBe(409);
});

test('only timeouts are retried, under the same id; after the last, the mail is withdrawn and a late reply dropped', async () => {
  const [caller, callee] = [await join(server, 'insistent', { acks }), await join(server, 'deaf', { acks })];
  const ignored = await caller.ask(
    { id: 'q', type: 'ping', recipient: 'deaf' },
    { timeoutMs: 100, retries: 2, retryDelayMs: 50 },
  );
  expect(ignored.content).toEqual({
    code: 'TIMEOUT',
    error: '"deaf" did not answer within 100 ms in any of 3 attempts.',
  });
  expect((await callee.next('swarm.cancel')).content).toEqual({ id: 'q', sender: 'insistent' });
  expect(callee.ofType('ping').map(({ id, $swarm }) => [id, $swarm.attempt])).toEqual([
    ['q', 1],
    ['q', 2],
    ['q', 3],
  ]);
  expect(await callee.tell({ type: 'pong', requestId: 'q' })).toBeUndefined();

  const refused = caller.ask({ id: 'r', type: 'ping', recipient: 'deaf' }, { retries: 5 });
  await callee.next('ping', ({ id }) => id === 'r');
  callee.send({ type: 'error.response', requestId: 'r', error: 'No.' });
  expect((await refused).content.error).toBe('No.');
  await expect.poll(async () => (await workflow.count("ExecutionStatus = 'Failed'")).count).toBe(2);
  expect(server.process.stderr).not.toContain('ApplicationFailure');
  await flush(callee, caller);
  expect(caller.ofType('pong')).toEqual([]);

  await joinAndLeave(server, 'absent');
  expect((await caller.ask({ type: 'ping', recipient: 'absent' }, { timeoutMs: 1 })).content.code).toBe('TIMEOUT');
  expect((await agentInfo(server, 'absent')).mail.waiting).toBe(0);
});

test('a caller that reconnects and asks again gets the one outcome, whether or not it has come yet', async () => {
  const callee = await join(server, 'steady', { acks });
  const question = { id: 'q', type: 'ping', recipient: 'steady' };
  const first = await join(server, 'restless', { acks });
  await first.tell(question, { request: { timeoutMs: 80_000 } });
  await first.close();

  const second = await join(server, 'restless', { acks });
  const outcome = second.ask(question);
  await callee.ack(await callee.next('ping'));
  callee.send({ type: 'pong', requestId: 'q', content: 1, status: 'fine' });
  expect(await outcome).toMatchObject({
    type: 'pong',
    sender: 'steady',
    content: 1,
    status: 'fine',
    $swarm: { settles: true },
  });
  expect(await (await join(server, 'restless', { acks })).ask(question)).toMatchObject({ type: 'pong', content: 1 });
  const other = await (await join(server, 'restless', { acks })).ask({ ...question, content: 'Something else' });
  expect(other.content.code).toBe('CONFLICT');
  expect(callee.ofType('ping')).toHaveLength(1);
});

test('a request to a topic is settled by the first reply', async () => {
  const [caller, ...experts] = await Promise.all(
    ['curious', 'expert-1', 'expert-2'].map((name) => join(server, name, { acks })),
  );
  for (const expert of experts) await expert.tell({ type: 'subscribe', content: { topic: 'riddles' } });
  const outcome = caller.ask({ id: 'riddle', type: 'riddle', metadata: { topic: 'riddles' } });
  for (const expert of experts.toReversed()) {
    await expert.next('riddle');
    await expert.tell({ type: 'solution', requestId: 'riddle' });
  }
  expect((await outcome).sender).toBe('expert-2');
});

test.each([
  ['over HTTP', ({ id }) => server.post(`/v1/tasks/${id}/cancel`), 'cancelled', 'CANCELLED'],
  [
    'by a signal',
    ({ workflowId }) => server.temporalCli('signal', '-w', workflowId, '--name', 'cancel'),
    'cancelled',
    'CANCELLED',
  ],
  ["by Temporal's cancel", ({ workflowId }) => workflow.getHandle(workflowId).cancel(), 'cancelled', 'CANCELLED'],
  ['by a terminate', ({ workflowId }) => workflow.getHandle(workflowId).terminate(), 'failed', 'TERMINATED'],
])('ending a task %s tells its callee, and cancels the requests that it caused', async (how, end, status, code) => {
  const [middle, last] = [await join(server, `middle ${how}`, { acks }), await join(server, `last ${how}`, { acks })];
  const task = await server.post(`/v1/agents/${middle.name}/tasks`, { taskData: {} });
  const { $swarm } = await middle.next('task.execute');
  const onward = middle.ask({ type: 'onward', recipient: last.name }, {}, { cause: $swarm.seq, chain: $swarm.chain });
  await last.next('onward');

  await end(task);
  expect((await onward).content.code).toBe('CANCELLED');
  await Promise.all([middle.next('swarm.cancel'), last.next('swarm.cancel')]);
  expect(await server.get(`/v1/tasks/${task.id}`)).toMatchObject({ status, code });
  await expect.poll(async () => (await workflow.getHandle(task.workflowId).describe()).status.name).not.toBe('RUNNING');
});

test("storage is private to an agent's name, and keeps any key and value", async () => {
  const [owner, other] = [await join(server, 'owner'), await join(server, 'nosy')];
  const use = async (raw, action, more) => (await raw.service('storage', { action, ...more })).content;
  const [key, value] = ['__proto__\0', { text: '\ud800', list: [null, false] }];
  await use(owner, 'set', { key, value: 1 });
  expect(await use(owner, 'set', { key, value })).toEqual({ success: true });
  await use(owner, 'set', { key: 'zero', value: 0 });
  await use(other, 'delete', { key });

  expect([await use(other, 'get', { key }), await use(other, 'list')]).toEqual([null, []]);
  const again = await join(server, 'owner');
  expect([await use(again, 'get', { key }), await use(again, 'get', { key: 'zero' })]).toEqual([value, 0]);
  expect([await use(again, 'list'), await use(again, 'list', { prefix: 'z' })]).toEqual([[key, 'zero'], ['zero']]);
  await use(again, 'delete', { key });
  expect(await use(again, 'get', { key })).toBeNull();
});

test('the llm service is a model activity, with its retries, its failures and its abort', async () => {
  const raw = await join(server, 'thinker', { acks });
  const usage = { inputTokens: 3, outputTokens: 2 };
  const play = stage.play(fails(503), { text: 'Forty-two.', usage });
  const messages = [
    { role: 'system', content: 'Be brief.' },
    { role: 'assistant', content: 'Yes?' },
    { role: 'user', content: play.text },
  ];
  expect((await raw.service('llm', { messages, model: 'other', temperature: 0 })).content).toEqual({
    text: 'Forty-two.',
    model: 'other',
    usage,
  });
  expect(play.requests[1].body).toMatchObject({ model: 'other', temperature: 0, messages });
  expect((await raw.service('llm', { prompt: { a: 1 } })).content).toMatchObject({
    text: 'Echo: {"a":1}',
    model: 'house-model',
  });
  expect((await raw.service('llm', { prompt: stage.play(fails(401, 'Bad key.')).text })).content).toEqual({
    code: 'MODEL_ERROR',
    error: 'The model server answered 401: Bad key.',
  });

  const silent = stage.play(stalls());
  const outcome = raw.service('llm', { prompt: silent.text });
  await until(() => silent.requests.length);
  const query = "EvercrewAgent = 'evercrew.llm' AND ExecutionStatus = 'Running'";
  const [{ execution }] = await until(async () => {
    const running = await server.temporalCli('list', '--query', query);
    return running.length === 1 && running;
  });
  await workflow.getHandle(execution.workflowId).signal('cancel');
  expect((await outcome).content.code).toBe('CANCELLED');
  await until(() => silent.requests[0].isClosed);
  expect(await signalsOf(execution)).toEqual(['cancel', 'cancel']);
});
