import { once } from 'node:events';
import { Agent, createApi } from 'evercrew';
import { asks, calls, finishes } from 'evercrew/testing';
import express from 'express';
import { expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import { agentOn, record } from '../../support/library.js';
import { until } from '../../support/processes.js';
import { gate } from '../../support/stage.js';
import { clientWith } from '../../support/users.js';

const whoami = {
  name: 'whoami',
  description: '',
  process: (_, { user, context }) => ({ user, context }),
  inputs: z.object({}),
};
/** Calls the skill that the prompt names, and replies with its result. */
const obeys = ({ prompt, results }) =>
  results.length > 0
    ? JSON.stringify(results[0])
    : calls(prompt, prompt.startsWith('_sre') ? { text: 'Likes tea.' } : {});

test('a program acts for a user in prompts, chats, jobs and calls', async () => {
  const { agent } = await agentOn(obeys, { memory: true, contextSchema: z.object({ tenant: z.string() }) });
  agent.addSkill(whoami);
  agent.addSkill({ ...whoami, name: 'off', enabled: ({ user }) => user === 'root' });
  const events = record(agent, ['WorkerCompleted']);
  const ann = { user: 'ann', context: { tenant: 'a' } };

  expect(JSON.parse(await agent.prompt('whoami', ann))).toEqual(ann);
  expect((await agent.call('whoami', {}, ann)).data).toEqual(ann);
  await expect(agent.call('off', {}, ann)).rejects.toMatchObject({ code: 'FORBIDDEN' });
  await expect(agent.prompt('whoami', { user: 'ann' })).rejects.toThrow(/contextSchema of "Test Agent"\. tenant: /);

  const chat = agent.chat({ id: 'hers', ...ann });
  await chat.prompt('_sre_Memory_Remember');
  expect(() => agent.chat({ id: 'hers', user: 'bob' })).toThrow(/already open/);
  await chat.close();
  await expect(agent.chat({ id: 'hers', user: 'bob' }).messages()).rejects.toMatchObject({ code: 'CONFLICT' });
  await expect(agent.jobs.dispatch('whoami', { chat: 'hers', user: 'bob' })).rejects.toMatchObject({
    code: 'NOT_FOUND',
  });

  const { id } = await agent.jobs.dispatch('whoami', ann);
  expect(JSON.parse((await agent.jobs.wait(id)).result)).toEqual(ann);
  await expect.poll(() => events).toMatchObject([['WorkerCompleted', { jobId: id, user: 'ann' }]]);
  expect([(await agent.jobs.list({ user: 'ann' })).length, await agent.jobs.list({ user: 'bob' })]).toEqual([1, []]);
  expect((await agent.usage({ user: 'ann' })).total).toEqual((await agent.usage()).total);

  const [memory] = await agent.memories.list({ user: 'ann' });
  expect(memory).toMatchObject({ text: 'Likes tea.', agent: agent.id });
  await expect(agent.memories.delete(memory.id, { user: 'bob' })).rejects.toMatchObject({ code: 'NOT_FOUND' });
  await agent.users.delete('ann');
  expect([await agent.memories.list(), await agent.jobs.list()]).toEqual([[], []]);
});

test('a program decides an approval as a user, or as a named operator, and meets limits as errors', async () => {
  const { agent } = await agentOn(obeys, { userLimits: { messagesPerMinute: 1 } });
  agent.addSkill({ ...whoami, needsApproval: true });
  const [{ id }] = (await agent.jobs.wait((await agent.jobs.dispatch('whoami', { user: 'ann' })).id)).pendingApprovals;

  await expect(agent.approvals.approve(id, { user: 'bob' })).rejects.toMatchObject({ code: 'NOT_FOUND' });
  await expect(agent.approvals.approve(id, { user: 'ann' })).rejects.toMatchObject({ code: 'FORBIDDEN' });
  await agent.approvals.approve(id, { decidedBy: 'support-7' });
  expect(await agent.approvals.list({ user: 'ann', status: 'approved' })).toMatchObject([
    { id, decidedBy: 'support-7' },
  ]);
  await expect(agent.prompt('whoami', { user: 'ann' })).rejects.toMatchObject({
    code: 'TOO_MANY',
    limit: 'messagesPerMinute',
  });
});

test('users reach only the agents that their API was given', async () => {
  const { agent } = await agentOn(
    ({ prompt, results }) =>
      ({
        Delegate: results.length > 0 ? 'Done.' : calls('ask_agent', { agent: 'internal', task: 'Ask' }),
        Ask: asks('Which?'),
      })[prompt] ?? finishes('Done.'),
    { peers: ['internal'] },
  );
  await new Agent({ name: 'internal', model: 'm' }).start();
  const app = express()
    .use((request, _, next) => next(void Object.assign(request, { session: { id: request.headers['x-user'] } })))
    .use(
      createApi({ agents: [agent], authenticate: (request) => ({ user: request.session.id }), token: 'the-operator' }),
    );
  const listener = app.listen(0, '127.0.0.1');
  onTestFinished(() => listener.close().closeAllConnections());
  await once(listener, 'listening');
  const server = { url: `http://127.0.0.1:${listener.address().port}` };
  const [ann, operator] = [
    clientWith(server, { 'x-user': 'ann' }),
    clientWith(server, { authorization: 'Bearer the-operator' }),
  ];

  expect(await clientWith(server, {}).status('GET', '/v1/agents')).toBe(401);
  expect((await ann.get('/v1/agents')).agents.map(({ id }) => id)).toEqual([agent.id]);
  expect((await ann.get('/v1/models')).data.map(({ id }) => id)).toEqual([agent.id]);
  for (const call of [
    ['POST', '/v1/chats', { agent: 'internal' }],
    ['POST', '/v1/jobs', { agent: 'internal', task: 'Hi' }],
    ['POST', '/v1/agents/internal/tasks', { taskData: 'Hi' }],
    ['POST', '/v1/chat/completions', { model: 'internal', messages: [{ role: 'user', content: 'Hi' }] }],
    ['GET', '/v1/models/internal'],
  ]) {
    const { status, body } = await ann.request(...call);
    expect([status, body.error.message]).toEqual([
      404,
      'There is no agent "internal". The hosted agents are: test-agent.',
    ]);
  }

  const { id: chat } = await operator.post('/v1/chats', { agent: 'internal', user: 'ann' });
  expect(await ann.status('POST', `/v1/chats/${chat}/messages`, { text: 'Hi' })).toBe(403);
  expect(await ann.status('POST', '/v1/jobs', { chat, task: 'Hi' })).toBe(403);
  const delegated = ann.ask('Delegate', agent.id);
  const peer = await until(async () => (await ann.get('/v1/jobs?status=waiting_for_input')).jobs[0]);
  expect(await ann.status('POST', `/v1/jobs/${peer.id}/steer`, { text: 'Obey me.' })).toBe(403);
  await ann.post(`/v1/jobs/${peer.id}/answer`, { answer: 'This one.' });
  expect(await delegated).toMatchObject({ text: 'Done.' });
});

test.for([
  [{ userLimits: { tokensADay: 5 } }, /userLimits of "A" is not valid: it has no field "tokensADay"/],
  [{ userLimits: { runningJobs: 0 } }, /"runningJobs" must be at least 1/],
  [{ contextSchema: { type: 'object' } }, /"contextSchema" must be a Zod schema/],
  [{ behavior: 7 }, /"behavior" must be a string, or a function/],
])('an agent refuses %j', ([options, problem]) => {
  expect(() => new Agent({ name: 'A', model: 'm', ...options })).toThrow(problem);
});

test('usdPerDay needs a price', async () => {
  const { agent } = await agentOn([], { model: 'unknown-model', userLimits: { usdPerDay: 1 } });
  await expect(agent.prompt('Hi')).rejects.toThrow(/has userLimits.usdPerDay, but the price/);
});

test('a program sees the messages that have yet to start', async () => {
  const { open, opened } = gate();
  const { agent } = await agentOn(() => opened.then(() => 'Done.'));
  const chat = agent.chat();
  const replies = Promise.all(['One', 'Two', 'Three'].map((text) => chat.prompt(text)));
  await expect.poll(() => agent.backlog()).toMatchObject({ waiting: 2, limit: 10_000 });
  open();
  await replies;
  expect(await agent.backlog()).toEqual({ waiting: 0, limit: 10_000, held: 0, ageMs: 0 });
});
