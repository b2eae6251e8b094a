import { Ajv2020 } from 'ajv/dist/2020.js';
import { asks } from 'evercrew/testing';
import { expect, test } from 'vitest';
import { joinAndLeave } from '../../support/raw-socket.js';
import { startServer } from '../../support/server.js';

test('the OpenAPI document describes every route, and real requests and replies fit it', async () => {
  const server = await startServer();
  const document = await server.get('/openapi.json');
  expect(document.openapi).toBe('3.1.0');
  const ajv = new Ajv2020({ strict: false });
  const fits = ({ content }, value, type = 'application/json') => {
    const validate = ajv.compile({ ...content[type].schema, components: document.components });
    return validate(value) || validate.errors;
  };
  const untried = new Set(
    Object.values(document.paths).flatMap((methods) => Object.values(methods).map(({ operationId }) => operationId)),
  );

  async function call(method, template, { id, query = '', body } = {}) {
    const operation = document.paths[template][method];
    untried.delete(operation.operationId);
    const path = template.replace(/\{agent\}(?=\/(ui|\.well))/, 'boss').replace(/\{\w+\}/, id) + query;
    if (/\/ui(\/\{id\}\/\w+)?$/.test(template) || (template === '/mcp' && method !== 'post')) {
      if (body) expect(fits(operation.requestBody, body), path).toBe(true);
      const response = await fetch(server.url + path, { method, body: JSON.stringify(body) });
      await response.body?.cancel();
      return expect(operation.responses, path).toHaveProperty(String(response.status));
    }
    if (method === 'get' && operation.responses[200]?.content['text/event-stream']) {
      const event = template === '/v1/feed' ? 'changed' : 'WorkerQuestion';
      const data = JSON.stringify(await (await server.follow(path)).next(event));
      return expect(fits(operation.responses[200], { event, data }, 'text/event-stream'), path).toBe(true);
    }
    if (operation.responses[200]?.content['text/plain'])
      return expect((await fetch(server.url + path)).headers.get('content-type')).toMatch(/^text\/plain;/);
    if (operation.responses[200]?.content['*/*'])
      return expect(await (await fetch(server.url + path)).text()).toBe('Hi');
    if (typeof body === 'object') expect(fits(operation.requestBody, body), path).toBe(true);
    const reply = await server.request(method.toUpperCase(), path, body);
    const described = operation.responses[reply.status < 300 ? reply.status : 'default'];
    expect(described.content ? fits(described, reply.body) : reply.body === undefined, path).toBe(true);
    return reply.body;
  }

  const { id } = await call('post', '/v1/chats', { body: { agent: 'boss', context: { a: [1] } } });
  for (const query of ['', '?wait=true'])
    await call('post', '/v1/chats/{id}/messages', { id, query, body: { text: 'Hi' } });
  const job = await call('post', '/v1/jobs', {
    query: '?wait=true',
    body: { chat: id, task: server.stage.play(asks('?')).text },
  });
  await joinAndLeave(server, 'remote');
  const task = await call('post', '/v1/agents/{agent}/tasks', { id: 'remote', body: { taskData: [1] } });
  const steps = [{ id: 'a', agent: 'boss', task: server.stage.play(asks('?'), asks('?')).text, forEach: [1] }];
  await call('put', '/v1/pipelines/{name}', { id: 'p', body: { steps } });
  const run = await call('post', '/v1/pipelines/{name}/runs', { id: 'p', body: { input: 1 } });
  const guarded = server.stage.play(server.stage.chore().callAs('guarded'), 'Refused.');
  const held = await call('post', '/v1/jobs', { query: '?wait=true', body: { agent: 'boss', task: guarded.text } });
  const approval = held.pendingApprovals[0].id;
  const ids = {
    agents: id,
    approvals: approval,
    models: 'boss',
    pipelines: 'p',
    runs: run.id,
    chats: id,
    jobs: job.id,
    tasks: task.id,
    files: (await call('post', '/v1/files', { query: '?name=a.txt', body: 'Hi' })).id,
    schedules: (await call('post', '/v1/schedules', { body: { chat: id, task: 'Hi', cron: '@yearly' } })).id,
    values: 'input-2',
    'model-calls': (await server.get(`/v1/jobs/${job.id}/timeline`)).spans[0].modelCallId,
  };
  for (const path of Object.keys(document.paths).filter((path) => document.paths[path].get)) {
    await call('get', path, { id: ids[path.split('/')[2]], query: path.endsWith('/items') ? '?step=a' : '' });
  }
  await call('post', '/v1/approvals/{id}', { id: approval, body: { approved: false, reason: 'No.' } });
  await call('post', '/v1/jobs/{id}/steer', { id: job.id, body: { text: 'Hurry.' } });
  await call('post', '/v1/jobs/{id}/answer', { id: job.id, body: { answer: server.stage.play(asks('?')).text } });
  await call('post', '/v1/jobs/{id}/cancel', { id: job.id });
  for (const model of ['boss', 'nobody'])
    await call('post', '/v1/chat/completions', { body: { model, messages: [{ role: 'user', content: 'Hi' }] } });
  await call('post', '/v1/chats/{id}/stop', { id });
  const messages = [{ id: 'last', role: 'user', parts: [{ type: 'text', text: 'Hi' }] }];
  await call('post', '/v1/agents/{agent}/ui', { body: { id, messages } });
  await call('post', '/v1/chats/{id}/fork', { id, body: { messageId: 'last' } });
  await call('post', '/v1/chats/{id}/resend', { id, body: { messageId: 'last', text: 'Ho' } });
  await call('post', '/v1/chats/{id}/rewind', { id, body: { messageId: 'last' } });
  await call('post', '/a2a/{agent}', { id: 'boss', body: { jsonrpc: '2.0', id: 1, method: 'ListTasks' } });
  await call('post', '/mcp', { body: { jsonrpc: '2.0', id: 1, result: {} } });
  await call('delete', '/mcp');
  await call('post', '/v1/tasks/{id}/cancel', { id: task.id });
  await call('delete', '/v1/agents/{agent}', { id: 'remote' });
  for (const action of ['cancel', 'retry']) await call('post', `/v1/runs/{id}/${action}`, { id: run.id });
  await call('delete', '/v1/pipelines/{name}', { id: 'p' });
  await call('post', '/v1/prune', { body: { olderThanMs: 0, dryRun: true } });
  await call('get', '/v1/backlog');
  await call('post', '/v1/agents/{agent}/notify', { id: 'boss', body: { key: 'paid', data: 1 } });
  await call('delete', '/v1/schedules/{id}', { id: ids.schedules });
  await call('delete', '/v1/memories/{id}', { id: 'none' });
  await call('delete', '/v1/users/{user}', { id: 'ann' });
  await call('delete', '/v1/chats/{id}', { id });
  expect((await call('get', '/v1/chats/{id}', { id })).error.code).toBe('NOT_FOUND');

  expect([...untried]).toEqual([]);
  expect(fits(document.paths['/v1/chats'].post.requestBody, { agent: 'boss', id: '!' })).not.toBe(true);
  const required = document.paths['/v1/runs/{id}/items'].get.parameters.filter(({ required }) => required);
  expect(required.map(({ name }) => name)).toEqual(['id', 'step']);
  expect(document.paths['/v1/jobs'].get.parameters.map(({ name }) => name)).toEqual([
    'limit',
    'after',
    'order',
    'agent',
    'user',
    'chat',
    'status',
    'search',
    'from',
    'to',
    'agentId',
    'chatId',
    'userId',
  ]);
  const { $ref } = document.paths['/v1/jobs'].get.responses[200].headers['Evercrew-Ignored'];
  expect(document.components.headers).toHaveProperty($ref.split('/').at(-1));
});
