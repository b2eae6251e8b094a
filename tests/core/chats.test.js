import { calls } from 'evercrew/testing';
import { expect, test } from 'vitest';
import { until } from '../support/processes.js';
import { sharedServer } from '../support/server.js';
import { gate, hangs } from '../support/stage.js';

const server = await sharedServer();
const { stage } = server;

test('agents are listed, and found by id or by name', async () => {
  expect(await server.get('/v1/agents')).toEqual({
    agents: [
      { id: 'boss', name: 'The Boss', capabilities: [], status: 'online', kind: 'hosted' },
      { id: 'plain', name: 'Plain', capabilities: ['chat'], status: 'online', kind: 'hosted' },
      { id: 'planner', name: 'Planner', capabilities: [], status: 'online', kind: 'hosted' },
    ],
  });
  const { status, body } = await server.request('POST', '/v1/chats', { agent: 'The Boss' });
  expect(status).toBe(201);
  expect(body).toMatchObject({ agent: 'boss', status: 'idle' });
  const workflow = await (await server.temporal()).workflow.getHandle(body.workflowId).describe();
  expect(workflow).toMatchObject({ type: 'chat', status: { name: 'RUNNING' } });
});

test('a turn sees the behavior and all that came before, and counts its tokens', async () => {
  const chat = await server.chat({ agent: 'plain' });
  const first = stage.play({ text: 'Hello.', usage: { inputTokens: 10, outputTokens: 2 } });
  const second = stage.play({ text: 'Again.', usage: { inputTokens: 20, outputTokens: 3 } });
  await chat.ask(first.text);

  expect(await chat.ask(second.text, 'm2')).toEqual({
    turnId: expect.any(String),
    messageId: 'm2',
    status: 'completed',
    text: 'Again.',
    usage: { inputTokens: 20, outputTokens: 3 },
  });
  expect(second.requests[0].body).toEqual({
    model: 'test-model',
    stream: true,
    stream_options: { include_usage: true },
    messages: [
      { role: 'user', content: first.text },
      { role: 'assistant', content: 'Hello.' },
      { role: 'user', content: second.text },
    ],
  });
  expect(second.requests[0].headers).not.toHaveProperty('authorization');
  expect((await server.get(chat.path)).usage).toEqual({ inputTokens: 30, outputTokens: 5 });
});

test('messages are listed from their acceptance, and answered one at a time in that order', async () => {
  const chat = await server.chat();
  const hold = gate();
  const slow = stage.play(() => hold.opened.then(() => 'At last.'));
  const outline = async () => (await chat.messages()).map(({ role, text }) => `${role}: ${text}`);
  for (const text of [slow.text, 'two', 'three']) await chat.send(text);
  await until(() => slow.requests.length > 0);

  expect(await outline()).toEqual([`user: ${slow.text}`, 'user: two', 'user: three']);
  expect(await server.get(chat.path)).toMatchObject({ status: 'busy', waitingMessages: 2 });
  hold.open();
  await chat.idle();
  expect(await outline()).toEqual([
    `user: ${slow.text}`,
    'assistant: At last.',
    'user: two',
    'assistant: Echo: two',
    'user: three',
    'assistant: Echo: three',
  ]);
});

test('a repeated request has no second effect, and the same id with other content is a conflict', async () => {
  const create = (context) => server.request('POST', '/v1/chats', { agent: 'boss', id: 'twice', context });
  const [first, second] = await Promise.all([create({ a: 1, b: 2 }), create({ b: 2, a: 1 })]);
  expect([first.status, second.status]).toEqual([201, 201]);
  expect(second.body.workflowId).toBe(first.body.workflowId);
  expect((await create({ a: 2 })).status).toBe(409);

  const once = stage.play('Only once.');
  const send = (text) => server.request('POST', '/v1/chats/twice/messages?wait=true', { text, id: 'm' });
  const replies = [...(await Promise.all([send(once.text), send(once.text)])), await send(once.text)];
  expect(replies.map(({ body }) => body.text)).toEqual(['Only once.', 'Only once.', 'Only once.']);
  expect(await send('Something else')).toMatchObject({ status: 409, body: { error: { code: 'CONFLICT' } } });
  expect((await server.get('/v1/chats/twice/messages')).messages).toHaveLength(2);
  expect((await (await server.chat()).ask('Another chat', 'm')).text).toBe('Echo: Another chat');
});

test('lists come in pages, in either order, with no gap and no repeat', async () => {
  const chat = await server.chat({ agent: 'planner' });
  for (const text of ['a', stage.play('').text, 'b', 'c']) await chat.ask(text);
  const all = await chat.messages();
  expect(all).toHaveLength(7);

  for (const [limit, order] of [1, 2, 3, 7].flatMap((limit) => [
    [limit, 'asc'],
    [limit, 'desc'],
  ])) {
    const found = [];
    for (let after = ''; after !== undefined; ) {
      const { messages, next } = await server.get(`${chat.path}/messages?limit=${limit}&order=${order}&after=${after}`);
      expect(messages.length).toBeGreaterThan(0);
      found.push(...messages);
      after = next;
    }
    expect(found).toEqual(order === 'asc' ? all : all.toReversed());
  }

  const later = await server.chat({ agent: 'planner' });
  const first = await server.get('/v1/chats?agent=Planner&limit=1');
  expect(first.chats).toMatchObject([{ id: chat.id }]);
  expect(await server.get(`/v1/chats?agent=planner&after=${first.next}`)).toEqual({
    chats: [await server.get(later.path)],
  });
});

test('a turn that never stops calling skills fails at its limit, and the chat goes on', async () => {
  const chat = await server.chat({ agent: 'plain' });
  const endless = stage.play(calls('nothing'), calls('nothing'), calls('nothing'));
  expect(await chat.ask(endless.text)).toMatchObject({
    status: 'failed',
    error: 'The turn reached its limit of 3 model calls (maxSteps).',
  });
  expect((await chat.ask('next')).text).toBe('Echo: next');
});

test('deleting a chat ends its work, its streams and its waiters, and frees its id', async () => {
  const chat = await server.chat({ id: 'doomed' });
  const [inTurn, inJob] = [stage.chore(hangs), stage.chore(hangs)];
  const job = await chat.dispatch(stage.play(inJob.call).text);
  const waiting = server.request('POST', `${chat.path}/messages?wait=true`, { text: stage.play(inTurn.call).text });
  const [stream, everything] = [await chat.follow(), await server.follow('/v1/events')];
  await until(() => inTurn.runs.length && inJob.runs.length);

  expect((await server.request('DELETE', chat.path)).status).toBe(204);
  await until(() => inTurn.runs[0].isAborted && inJob.runs[0].isAborted && !stream.isOpen);
  expect((await waiting).status).toBe(404);
  expect(await everything.next('WorkerCancelled')).toMatchObject({ jobId: job.id, chatId: 'doomed' });
  for (const path of [chat.path, `/v1/jobs/${job.id}`]) expect((await server.request('GET', path)).status).toBe(404);
  const { workflow } = await server.temporal();
  for (const { workflowId } of [chat, job]) {
    await expect.poll(async () => (await workflow.getHandle(workflowId).describe()).status.name).toBe('TERMINATED');
  }

  const reborn = await server.chat({ id: 'doomed' });
  await reborn.ask('Who are you?');
  expect(await reborn.replies()).toEqual(['Echo: Who are you?']);
});
