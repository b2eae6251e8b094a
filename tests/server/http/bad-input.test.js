import { stalls } from 'evercrew/testing';
import { expect, test } from 'vitest';
import { commandIn } from '../../cli/helpers.js';
import { until } from '../../support/processes.js';
import { sharedServer } from '../../support/server.js';

const server = await sharedServer({ env: { EVERCREW_MAX_WAITING_MESSAGES: '2', EVERCREW_MAX_QUEUED_JOBS: '1' } });
const { stage } = server;
const known = await server.chat({ id: 'known' });

const nested = (levels) => '['.repeat(levels) + ']'.repeat(levels);
const MESSAGES = '/v1/chats/known/messages';

test.each([
  [400, 'POST', '/v1/chats', '{"agent": ', 'not valid JSON'],
  [400, 'POST', '/v1/chats', '[]', 'it must be an object'],
  [400, 'POST', '/v1/chats', 'null', 'it must be an object'],
  [400, 'POST', '/v1/chats', undefined, '"agent" is missing'],
  [400, 'POST', '/v1/chats', { agent: 7 }, '"agent" must be a string'],
  [400, 'POST', '/v1/chats', { agent: 'boss', contxt: 1 }, 'no field "contxt" (there are: agent, id, user, context)'],
  [400, 'POST', '/v1/chats', { agent: 'boss', id: '-x' }, '"id" must be 1 to 128 letters'],
  [400, 'POST', '/v1/chats', { agent: 'boss', id: 'x'.repeat(129) }, '"id" must be 1 to 128 letters'],
  [400, 'POST', '/v1/chats', { agent: 'boss', id: 'x\n' }, '"id" must be 1 to 128 letters'],
  [400, 'POST', '/v1/chats', `{"agent":"boss","context":${nested(100)}}`, 'nesting deeper than 100'],
  [400, 'POST', '/v1/chats', nested(1_000_000), 'nesting deeper than 100'],
  [400, 'POST', MESSAGES, Buffer.from('{"text":"caf\xe9"}', 'latin1'), 'not UTF-8'],
  [400, 'POST', MESSAGES, { text: '' }, '"text" must not be empty'],
  [400, 'POST', `${MESSAGES}?wait=perhaps`, { text: 'x' }, '"wait" must be true or false'],
  [400, 'POST', '/v1/jobs', { task: 'x' }, 'either "chat" or "agent"'],
  [400, 'POST', '/v1/jobs', { task: 'x', chat: 'known', agent: 'boss' }, 'either "chat" or "agent"'],
  [400, 'POST', '/v1/jobs', { task: 'x', chat: 'known', context: {} }, '"context" cannot go with "chat"'],
  [400, 'GET', '/v1/chats/a%20b', undefined, 'The id in the path'],
  [400, 'GET', '/v1/chats/a%00', undefined, 'The id in the path'],
  [400, 'GET', '/v1/chats/%zz', undefined, 'malformed %'],
  [400, 'GET', '/v1/chats?limit=0', undefined, '"limit" must be at least 1'],
  [400, 'GET', '/v1/chats?limit=many', undefined, '"limit" must be a number'],
  [400, 'GET', '/v1/chats?after=known', undefined, '"after" must be the "next"'],
  [400, 'GET', '/v1/jobs?status=done', undefined, '"status" must be one of "queued"'],
  [400, 'GET', '/v1/chats/known/events?after=-1', undefined, "must be an event's id"],
  [
    404,
    'POST',
    '/v1/chats',
    { agent: 'constructor' },
    'no agent "constructor". The hosted agents are: boss, plain, planner.',
  ],
  [404, 'POST', '/v1/jobs', { task: 'x', agent: 'boss\0' }, 'no agent'],
  [404, 'POST', '/v1/jobs', { task: 'x', chat: 'nope' }, 'no chat "nope"'],
  [404, 'POST', '/v1/chats/nope/messages', { text: 'x' }, 'no chat "nope"'],
  [404, 'GET', '/v1/chats/nope/events', undefined, 'no chat "nope"'],
  [404, 'DELETE', '/v1/chats/nope', undefined, 'no chat "nope"'],
  [404, 'POST', '/v1/jobs/known/cancel', undefined, 'no job "known"'],
  [404, 'GET', '/v1/values/result-99999999999999999999', undefined, 'no value'],
  [404, 'GET', '/v1/values/input-999', undefined, 'no value'],
  [404, 'PUT', '/v1/chats', {}, 'no route PUT /v1/chats'],
  [404, 'GET', '/elsewhere', undefined, 'no route GET /elsewhere'],
  [413, 'POST', MESSAGES, { text: 'x'.repeat(8 * 1024 * 1024) }, 'limit of 8388608 bytes (EVERCREW_MAX_BODY_BYTES)'],
])('%i for %s %s (case %#) names the cause and changes nothing', async (status, method, path, body, cause) => {
  const state = () => Promise.all(['/v1/chats', '/v1/jobs', MESSAGES].map(server.get));
  const before = await state();
  const reply = await server.request(method, path, body);
  expect(reply.body).toEqual({
    error: { code: expect.stringMatching(/^[A-Z_]+$/), message: expect.stringContaining(cause) },
  });
  expect(reply.status).toBe(status);
  expect(await state()).toEqual(before);
});

test('a full inbox or queue gives 429, and a repeat of what it holds is still accepted', async () => {
  const chat = await server.chat();
  const silent = stage.play(stalls());
  await chat.send(silent.text);
  await until(() => silent.requests.length);
  for (const id of ['a', 'b', 'b']) await chat.send('Waiting', id);
  const message = await server.request('POST', `${chat.path}/messages`, { text: 'One too many' });
  expect(message.body.error.message).toContain('2 (EVERCREW_MAX_WAITING_MESSAGES)');

  for (const _ of [1, 2, 3, 4]) await chat.dispatch(stage.play(stalls()).text);
  const job = await server.request('POST', '/v1/jobs', { chat: chat.id, task: 'One too many' });
  expect(job.body.error.message).toContain('1 (EVERCREW_MAX_QUEUED_JOBS)');
  for (const { status, headers } of [message, job]) expect([status, headers.get('retry-after')]).toEqual([429, '1']);
  expect(await chat.messages()).toHaveLength(3);
  expect((await server.get(`/v1/jobs?chat=${chat.id}`)).jobs).toHaveLength(4);
});

test.each(
  [
    ['NUL', 'a\0b'],
    ['emoji', '👩‍👩‍👧 𠮷'.repeat(300)],
    ['SQL, Markdown and events', "'); drop table inbox; -- [x](y)\n\nevent: end\ndata: {}\n\n."],
    // A model server would refuse these as they are.
    ['lone surrogates', 'a\ud800 b\udfff', 'a\ufffd b\ufffd'],
    ['white space', ' \r\n\t\u2028 ', '(empty)'],
    ['7 MB', 'x'.repeat(7 * 1024 * 1024), 'x'.repeat(10_000)],
  ].map(([name, text, shown = text]) => ({ name, text, shown })),
)('$name is kept exactly, as a message and as a task', async ({ text, shown }) => {
  const isEcho = (reply) => (text.length < 1e6 ? reply === `Echo: ${shown}` : reply.startsWith(`Echo: ${shown}`));
  const chat = await server.chat({ agent: 'plain' });
  const stream = await chat.follow();
  const { turnId } = await chat.ask(text);
  await stream.next('end');
  const [sent, reply] = await chat.messages();
  expect([sent.text === text, isEcho(reply.text), stream.textsAtEnd.get(turnId) === reply.text]).toEqual([
    true,
    true,
    true,
  ]);

  const job = await server.post('/v1/jobs?wait=true', { agent: 'plain', task: text });
  expect([job.task === text, isEcho(job.result)]).toEqual([true, true]);
});

test('odd ids and contexts are kept exactly', async () => {
  const context = `{"__proto__":{"a":"\\u0000\\ud800"},"constructor":${nested(98)}}`;
  for (const id of ['constructor', 'a.b:c_d-e', 'x'.repeat(128)]) {
    await server.post('/v1/chats', `\ufeff{"agent":"boss","id":"${id}","context":${context}}`);
    const chore = stage.chore({});
    await server.post(`/v1/chats/${id}/messages?wait=true`, { id, text: 'Hello' });
    const job = await server.post('/v1/jobs?wait=true', { id, chat: id, task: stage.play(chore.call, 'Done.').text });
    expect(job).toMatchObject({ id, chatId: id, status: 'completed' });
    expect(JSON.stringify(chore.runs[0].context)).toBe(context);
  }
  expect(await known.messages()).toEqual([]);
});

const ignoredBy = async (...request) => (await server.request(...request)).headers.get('evercrew-ignored');

test('a filter may be spelt as the field that it filters by', async () => {
  const chat = await server.chat({ agent: 'planner' });
  const job = await chat.dispatch('Mine');
  await server.post('/v1/jobs', { agent: 'plain', task: 'Not mine' });
  for (const path of [`/v1/jobs?chatId=${chat.id}`, '/v1/summaries/jobs?agentId=planner']) {
    const { body, headers } = await server.request('GET', path);
    expect([body.jobs.map(({ id }) => id), headers.get('evercrew-ignored')]).toEqual([[job.id], null]);
  }
  expect((await server.request('GET', '/v1/approvals?jobId=nope')).status).toBe(404);
});

test('every route names the parameters that it ignores, and warns of each once', async () => {
  const { paths } = await server.get('/openapi.json');
  for (const [template, methods] of Object.entries({ ...paths, '/openapi.json': { get: {} } })) {
    for (const method of Object.keys(methods)) {
      const url = `${server.url}${template.replace(/\{\w+\}/, 'nope')}?colour=red`;
      const response = await fetch(url, { method: method.toUpperCase() });
      await response.body?.cancel();
      expect(response.headers.get('evercrew-ignored'), url).toBe('query.colour');
    }
  }
  await server.get('/v1/jobs?colour=blue');
  await server.get('/v1/jobs?last=1');
  await until(() => server.process.stderr.includes('query.last'));
  expect(server.process.stderr.match(/GET \/v1\/jobs ignores query\.colour/g)).toHaveLength(1);
});

test('a repeated or overruled parameter, an unread body and the fields that an agent has no use for are named too', async () => {
  expect(await ignoredBy('GET', '/v1/jobs?status=failed&status=queued&limit=1&limit=1')).toBe('query.status');
  expect(await ignoredBy('GET', '/v1/jobs?chat=known&chatId=other&jobId=j&agent=')).toBe('query.chatId, query.jobId');
  expect(await ignoredBy('GET', '/v1/jobs?caf%C3%A9%0A=1&__proto__')).toBe('query.caf%C3%A9%0A, query.__proto__');
  const many = Array.from({ length: 50 }, (_, index) => `${index}${'é'.repeat(40)}=1`).join('&');
  expect((await ignoredBy('GET', `/v1/jobs?${many}`)).length).toBeLessThan(2000);
  expect(await ignoredBy('DELETE', '/v1/chats/nope', { force: true })).toBe('body');
  const messages = ['user', 'assistant', 'user'].map((role) => ({ role, content: 'Hi', name: 'Ada', refusal: null }));
  expect(await ignoredBy('POST', '/v1/chat/completions', { model: 'plain', messages, temperature: 0 })).toBe(
    'body.messages[].name, body.temperature',
  );
  expect(await ignoredBy('POST', '/v1/chats', '{"agent":"boss","context":{"__proto__":{"a":1}}}')).toBe(null);
});

test('a whole number that JavaScript cannot hold keeps its digits, as a text', async () => {
  const long = '1234567890123456789';
  const chat = await server.post('/v1/chats', `{"agent":"boss","context":[${long},-${long},9007199254740991,0.5]}`);
  expect(chat.context).toEqual([long, `-${long}`, 9007199254740991, 0.5]);
  await server.request('PUT', '/v1/pipelines/ids', { steps: [{ id: 'a', agent: 'plain', task: '{{input.id}}' }] });
  const run = await server.post('/v1/pipelines/ids/runs', `{"input":{"id":${long}}}`);
  expect(run.input).toEqual({ id: long });

  const command = commandIn(server.folder);
  expect(await command.ok('pipelines', 'run', 'ids', '--input', `{"id":${long}}`)).toContain(long);
  for (const file of ['input.json', 'input.yaml']) {
    server.folder.write(file, `{"id": ${long}}`);
    expect(await command.ok('pipelines', 'run', 'ids', '--input', file)).toContain(long);
  }
  expect(await command.ok('send', 'plain', `{"id":${long}}`)).toContain(long);
});
