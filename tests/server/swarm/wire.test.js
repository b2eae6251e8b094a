// The basic protocol, as agents and clients written with the original SDK speak it.
import { expect, test } from 'vitest';
import { until } from '../../support/processes.js';
import { agentInfo, connect, flush, join } from '../../support/raw-socket.js';
import { sharedServer } from '../../support/server.js';

const server = await sharedServer({ module: false });
const request = (target, taskData, field = 'targetAgentName') => ({
  type: 'agent.request',
  content: { [field]: target, taskData },
});

test('an agent is welcomed, registers under any text, and is listed until it is forgotten', async () => {
  const name = 'Odd / name?\0 👩‍👧';
  const raw = await connect(server, '/swarm/agent');
  expect(
    await raw.call({ id: 'r', type: 'agent.register', content: { name, capabilities: ['a'], manifest: {} } }),
  ).toMatchObject({
    type: 'agent.registered',
    content: { agentId: name, name },
  });
  await raw.tell({ type: 'status.update', content: { status: 'thinking' } });
  await raw.service('monitoring', { action: 'reportError', error: { message: 'It broke.' } });
  expect(await agentInfo(server, name)).toEqual({
    id: name,
    name,
    capabilities: ['a'],
    kind: 'remote',
    status: 'online',
    mail: { waiting: 0, dropped: 0 },
    reported: { status: 'thinking', errors: 1 },
  });
  await until(() => server.process.stderr.includes('It broke.'));

  const path = `/v1/agents/${encodeURIComponent(name)}`;
  const task = await server.post(`${path}/tasks`, { taskData: {} });
  await (await server.temporal()).workflow.getHandle(task.workflowId).describe();
  expect((await server.request('DELETE', path)).status).toBe(204);
  await raw.closed;
  expect(await agentInfo(server, name)).toBeUndefined();
  expect(await server.get(`/v1/tasks/${task.id}`)).toMatchObject({ status: 'failed', code: 'AGENT_NOT_FOUND' });
  expect((await server.request('DELETE', path)).status).toBe(404);
  expect((await server.request('POST', `${path}/tasks`, { taskData: {}, id: task.id })).status).toBe(202);
});

test('a task arrives in every shape that SDKs look for, and its result in the shape that was asked for', async () => {
  const [caller, callee] = [await join(server, 'caller'), await join(server, 'callee')];
  const taskData = { taskType: 'sum', numbers: [1, 2] };
  const bare = caller.send(request('callee', taskData));
  const task = await callee.next('task.execute');
  expect(task).toMatchObject({
    sender: 'caller',
    content: { ...taskData, type: 'sum', input: taskData, data: taskData, taskId: task.id },
  });
  expect(task.content.metadata).toMatchObject({ requestingAgentName: 'caller' });
  expect(task).not.toHaveProperty('$swarm');

  callee.send({
    id: undefined,
    type: 'task.status',
    taskId: task.id,
    requestId: task.id,
    content: { status: 'started' },
  });
  callee.send({ id: undefined, type: 'task.result', taskId: task.id, content: { sum: 3 } });
  callee.send({ type: 'task.result', taskId: task.id, content: 'A second answer' });
  expect(await caller.answerTo(bare)).toMatchObject({ type: 'agent.response', content: { sum: 3 } });

  const wrapped = caller.send(request('callee', {}, 'targetAgent'));
  const second = await callee.next('task.execute', ({ id }) => id !== task.id);
  callee.send({ type: 'agent.task.result', content: { taskId: second.id, result: 0 } });
  expect((await caller.answerTo(wrapped)).content).toEqual({ result: 0 });
  await flush(callee, caller);
  expect(caller.frames.map(({ type }) => type)).toEqual([
    'orchestrator.welcome',
    'agent.registered',
    'agent.response',
    'agent.response',
    'flush',
  ]);
  expect(callee.ofType('error')).toEqual([]);
});

test.each([
  [{ type: 'task.result', content: { error: 'No luck.' } }, 'AGENT_ERROR'],
  [{ type: 'task.error', content: { error: 'No luck.' } }, 'AGENT_ERROR'],
  [{ type: 'error.response', error: 'No luck.' }, 'AGENT_ERROR'],
  [{ type: 'error.response', error: { message: 'No luck.', code: 'MINE' } }, 'MINE'],
  [{ type: 'error.response', content: { error: 'No luck.', code: 'MINE' } }, 'MINE'],
])('%j is a failure', async (failure, code) => {
  const [caller, callee] = [await join(server, 'hopeful'), await join(server, 'hopeless')];
  const id = caller.send(request('hopeless', {}));
  callee.send({ ...failure, requestId: (await callee.next('task.execute')).id });
  expect(await caller.answerTo(id)).toMatchObject({ type: 'error', content: { error: 'No luck.', code } });
});

test('a sent message counts as delivered, but an unanswered request comes again, and its answer waits for the caller', async () => {
  const [caller, first] = [await join(server, 'patient'), await join(server, 'flaky')];
  caller.send({ type: 'note', recipient: 'flaky' });
  const id = caller.send(request('flaky', {}));
  const task = await first.next('task.execute');
  await until(async () => (await agentInfo(server, 'flaky')).mail.waiting === 1);
  await Promise.all([first.close(), caller.close()]);

  const second = await join(server, 'flaky');
  expect(await second.next('task.execute')).toEqual(task);
  expect(second.ofType('note')).toEqual([]);
  await second.tell({ type: 'task.result', requestId: task.id, content: { error: 'only a field', ok: true } });
  const back = await join(server, 'patient');
  expect(await back.answerTo(id)).toMatchObject({ type: 'agent.response', content: { ok: true } });
});

test("a client's answers reuse its ids, and the result comes later under a fresh one", async () => {
  const [client, callee] = [await connect(server, '/swarm/client'), await join(server, 'served')];
  expect(client.welcome.clientId).toBeTypeOf('string');
  const created = await client.call({
    id: 'c1',
    type: 'task.create',
    content: { agentName: 'served', taskData: { n: 1 } },
  });
  const { taskId } = created.content;
  expect(created).toMatchObject({ id: 'c1', type: 'task.created' });
  expect((await client.call({ type: 'task.status', content: { taskId } })).content).toMatchObject({
    taskId,
    status: 'running',
  });

  callee.send({ type: 'task.result', taskId: (await callee.next('task.execute')).id, content: 'Done' });
  const result = await client.next('task.result');
  expect([result.content, result.id === 'c1', result.requestId]).toEqual([
    { taskId, result: 'Done' },
    false,
    undefined,
  ]);
  expect((await client.call({ type: 'task.status', content: { taskId } })).content).toMatchObject({
    status: 'completed',
    result: 'Done',
  });
  expect((await client.call({ type: 'agent.list' })).content.agents).toContainEqual(
    expect.objectContaining({ name: 'served' }),
  );

  expect(await client.call({ id: 'c2', type: 'task.create', content: { agentName: 'nobody' } })).toMatchObject({
    id: 'c2',
    type: 'error',
    content: { code: 'AGENT_NOT_FOUND' },
  });
  client.send({ type: 'task.create', content: { agentName: 'served', taskId: 'hasty', timeoutMs: 1 } });
  expect(await client.next('error', ({ content }) => content.taskId === 'hasty')).toMatchObject({
    content: { code: 'TIMEOUT' },
  });
  client.socket.send('{');
  await client.next('error', ({ content }) => content.error.includes('not valid JSON'));
});

test('a bad frame gets an error with a text and a code, and the connection lives on', async () => {
  const raw = await connect(server, '/swarm/agent');
  const refusal = async (frame) => {
    const count = raw.ofType('error').length;
    raw.socket.send(typeof frame === 'string' || Buffer.isBuffer(frame) ? frame : JSON.stringify(frame));
    const { content } = await until(() => raw.ofType('error')[count]);
    return `${content.code}: ${content.error}`;
  };
  const service = (service, params) => ({ type: 'service.request', content: { service, params } });

  expect(await refusal({ type: 'note' })).toBe('UNAUTHORIZED: Send agent.register first.');
  expect(await refusal({ type: 'agent.register', content: { name: 'x'.repeat(257) } })).toMatch(
    /"name" must be at most 256/,
  );
  expect(
    await refusal({ type: 'agent.register', content: { name: 'x', manifest: { requiredServices: ['gpu'] } } }),
  ).toMatch(/requiredServices.0" must be one of "llm"/);
  await raw.call({ type: 'agent.register', content: { name: 'clumsy' } });
  for (const [frame, message] of [
    ['not JSON', /^VALIDATION_ERROR: The frame is not valid JSON/],
    [Buffer.from([0xff, 0]), /not valid JSON/],
    ['[1]', /must be a JSON object/],
    [`{"type":"a","content":${'['.repeat(100)}${']'.repeat(100)}}`, /nesting deeper than 100/],
    [{ content: 1 }, /"type" is missing/],
    [{ type: 'a', recipient: 7 }, /"recipient" must be a string/],
    [{ type: 'a', metadata: { routing: { capability: 'c', strategy: 'random' } } }, /strategy" must be one of/],
    [{ type: 'a', recipient: 'nobody' }, /^AGENT_NOT_FOUND: There is no agent "nobody"/],
    [{ type: 'subscribe', content: {} }, /needs "topic" or "topics"/],
    [{ type: 'agent.request', content: {} }, /needs "targetAgentName"/],
    [{ type: 'agent.register', content: { name: 'another' } }, /^CONFLICT/],
    [{ type: 'swarm.cancel', recipient: 'clumsy' }, /^FORBIDDEN: Only the server/],
    [{ type: 'stream.data', metadata: { streamId: 's' } }, /No stream "s" is open/],
    [service('gpu'), /"service" must be one of "llm", "storage"/],
    [service('storage', { action: 'wipe' }), /"action" must be one of "get"/],
    [service('storage', { action: 'set', key: 'k' }), /"value" is missing/],
    [service('agent', { action: 'clone' }), /"action" must be one of "start"/],
    [service('monitoring', { action: 'page' }), /"action" must be one of/],
    [service('llm', {}), /needs either "prompt" or "messages"/],
  ]) {
    expect(await refusal(frame)).toMatch(message);
  }
  expect((await raw.service('storage', { action: 'list' })).content).toEqual([]);
});

test('an oversized frame closes that connection alone', async () => {
  const [glutton, other] = [await join(server, 'glutton'), await join(server, 'modest')];
  glutton.send({ type: 'note', recipient: 'modest', content: 'x'.repeat(8 * 1024 * 1024) });
  expect(await glutton.closed).toBe(1009);
  await flush(other, other);
  expect(other.ofType('note')).toEqual([]);
});

test("no agent can answer another's request, or claim another's name as the sender", async () => {
  const [caller, callee, intruder] = await Promise.all(
    ['asker', 'asked', 'intruder'].map((name) => join(server, name)),
  );
  const id = caller.send(request('asked', {}));
  const task = await callee.next('task.execute');
  for (const forged of [
    { type: 'task.result', taskId: task.id },
    { type: 'agent.response', requestId: id, recipient: 'asker' },
  ]) {
    expect(await intruder.tell({ ...forged, content: 'Forged' })).toMatchObject({ code: 'FORBIDDEN' });
  }
  intruder.send({ type: 'note', recipient: 'asker', sender: 'asked', status: 'kept' });
  expect(await caller.next('note')).toMatchObject({ sender: 'intruder', status: 'kept' });
  callee.send({ type: 'task.result', taskId: task.id, content: 'Real' });
  expect((await caller.answerTo(id)).content).toBe('Real');
});

test('an upgrade from a web page, or to an unknown path, is refused', async () => {
  for (const path of ['/swarm/agent', '/swarm/client']) {
    await expect(connect(server, path, { origin: 'https://page.example' })).rejects.toThrow('403');
    await expect(connect(server, path, { headers: { host: 'rebound.example' } })).rejects.toThrow('403');
  }
  await expect(connect(server, '/')).rejects.toThrow('404');
});

test("a long number keeps its digits on its way to another agent, and one of JavaScript's own stays a number", async () => {
  const [from, to] = [await join(server, 'counter'), await join(server, 'reader')];
  from.socket.send(`{"type":"note","recipient":"reader","content":[9007199254740993, ${2 ** 70}, 1.5]}`);
  expect((await to.next('note')).content).toEqual(['9007199254740993', 2 ** 70, 1.5]);
});
