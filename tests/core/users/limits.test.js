// A server and a gateway share one store, so every limit is tried through a process that cannot call the agent's code too.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { asks, calls, dispatches, finishes } from 'evercrew/testing';
import { afterAll, expect, test } from 'vitest';
import { ended } from '../../support/pipelines.js';
import { until, workspace } from '../../support/processes.js';
import { sharedServer } from '../../support/server.js';
import { gate } from '../../support/stage.js';
import { signIn, USER_CREW } from '../../support/users.js';

const LIMITS_FILE = join(workspace({}, afterAll).dir, 'limits.json');
const limits = {};
const setLimits = (user, own) => writeFileSync(LIMITS_FILE, JSON.stringify(Object.assign(limits, { [user]: own })));
setLimits('nobody', {});

const options = { ...USER_CREW, env: { ...USER_CREW.env, LIMITS_FILE } };
const server = await sharedServer(options);
const { stage, folder } = server;
const gateway = await sharedServer({ ...options, stage, folder, flags: ['--role', 'gateway'] });

const costing = (inputTokens, reply) => ({ ...reply, usage: { inputTokens, outputTokens: 0 } });
const statusesOf = async (client) => (await client.get('/v1/jobs')).jobs.map(({ status }) => status);

function expectRefusal({ status, headers, body }, limit, maxSeconds) {
  expect([status, body.error.limit]).toEqual([429, limit]);
  expect(body.error.message).toContain(`userLimits.${limit}`);
  expect(Number(headers.get('retry-after'))).toBeGreaterThan(0);
  expect(Number(headers.get('retry-after'))).toBeLessThanOrEqual(maxSeconds);
}

/** A job that runs until it is let go. */
function heldTask() {
  const { open, opened } = gate();
  return { open, play: stage.play(() => opened.then(() => finishes('Done.'))) };
}

test('messagesPerMinute holds across processes, for each user, and a repeat is free', async () => {
  const clients = [signIn(server, 'chatty'), signIn(gateway, 'chatty')];
  const path = `/v1/chats/${(await clients[0].post('/v1/chats', { agent: 'fixed' })).id}/messages`;
  const send = (index) => clients[index % 2].request('POST', path, { text: 'Hi', id: `m${index}` });
  const replies = await Promise.all([0, 1, 2, 3, 4, 5, 6, 7].map(send));

  expect(replies.filter(({ status }) => status === 202)).toHaveLength(3);
  for (const reply of replies.filter(({ status }) => status !== 202)) expectRefusal(reply, 'messagesPerMinute', 60);
  expect((await send(replies.findIndex(({ status }) => status === 202))).status).toBe(202);
  for (const [other, body] of [
    ['/v1/jobs', { agent: 'fixed', task: 'Hi' }],
    ['/v1/agents/fixed/tasks', { taskData: 'Hi' }],
    ['/v1/chat/completions', { model: 'fixed', messages: [{ role: 'user', content: 'Hi' }] }],
  ])
    expectRefusal(await clients[1].request('POST', other, body), 'messagesPerMinute', 60);
  expect(await signIn(gateway, 'quiet').ask('Hi', 'fixed')).toMatchObject({ status: 'completed' });
});

test.for([
  ['tokensPerDay', 1000],
  ['usdPerDay', 1],
])('%s stops running work before its next model call, and refuses more', async ([limit, cap]) => {
  // The day must not change in the middle.
  await until(() => 86_400_000 - (Date.now() % 86_400_000) > 45_000);
  setLimits(limit, { [limit]: cap });
  const user = signIn(gateway, limit);
  const play = stage.play(costing(600, calls('whoami')), costing(600, calls('whoami')), 'Never asked for.');
  const { path, status, error } = await user.ask(play.text, 'metered');

  expect([status, play.requests.length]).toEqual(['failed', 2]);
  expect(error).toContain(`userLimits.${limit}`);
  for (const via of [gateway, server])
    expectRefusal(await signIn(via, limit).request('POST', `${path}/messages`, { text: 'Hi' }), limit, 86_400);

  setLimits(limit, { [limit]: cap * 10 });
  expect(await signIn(server, limit).post(`${path}/messages?wait=true`, { text: 'Hi' })).toMatchObject({
    status: 'completed',
  });
});

test.for(['stops', 'deletes'])('a user who %s each reply before its end still reaches the daily cap', async (how) => {
  await until(() => 86_400_000 - (Date.now() % 86_400_000) > 45_000);
  setLimits(how, { usdPerDay: 0.001 });
  const user = signIn(server, how);
  const path = `/v1/chats/${(await user.post('/v1/chats', { agent: 'metered' })).id}`;
  const play = stage.play(() => gate().opened);
  await user.post(`${path}/messages`, { text: play.text });
  await until(() => play.requests.length === 1);
  await (how === 'stops' ? user.post(`${path}/stop`, {}) : user.request('DELETE', path));

  await until(async () => (await user.get('/v1/usage')).total.inputTokens > 0);
  expectRefusal(await user.request('POST', '/v1/jobs', { agent: 'metered', task: 'Hi' }), 'usdPerDay', 86_400);
});

test("jobs past runningJobs queue, across a user's chats and through kill -9", async () => {
  setLimits('busy', { runningJobs: 2 });
  const user = signIn(server, 'busy');
  const release = gate();
  const held = () => release.opened.then(() => finishes('Done.'));
  const [first, second] = [stage.play(held, held), stage.play(held, held)];
  const [third, fourth] = [stage.play(finishes('Done.')), stage.play(finishes('Done.'))];
  await user.post('/v1/jobs', { agent: 'metered', task: first.text });
  await user.ask(stage.play(dispatches(second.text, third.text), 'Started.').text, 'metered');
  const last = await signIn(gateway, 'busy').post('/v1/jobs', { agent: 'metered', task: fourth.text });

  expect(await statusesOf(user)).toEqual(['running', 'running', 'queued', 'queued']);
  expect(last.waitingFor).toEqual({ reason: 'slot', detail: expect.stringContaining('userLimits.runningJobs') });
  expect(await signIn(server, 'idle').post('/v1/jobs?wait=true', { agent: 'metered', task: 'Hi' })).toMatchObject({
    status: 'completed',
  });

  await server.process.kill('SIGKILL');
  await server.start();
  expect([third.requests, fourth.requests]).toEqual([[], []]);
  release.open();
  await expect.poll(() => statusesOf(user)).toEqual(Array(4).fill('completed'));
});

test('a question, a deleted chat and a raised limit each free a slot', async () => {
  setLimits('single', { runningJobs: 1 });
  const user = signIn(server, 'single');
  const start = (place, { play }) => user.post('/v1/jobs', { ...place, task: play.text });
  const asking = await user.post('/v1/jobs?wait=true', { agent: 'metered', task: stage.play(asks('Which?')).text });
  const { id: chat } = await user.post('/v1/chats', { agent: 'metered' });
  const [inChat, answer, last] = [heldTask(), heldTask(), heldTask()];
  await start({ chat }, inChat);
  await start({ agent: 'metered' }, last);
  await user.post(`/v1/jobs/${asking.id}/answer`, { answer: answer.play.text });
  expect(await statusesOf(user)).toEqual(['queued', 'running', 'queued']);

  await user.delete(`/v1/chats/${chat}`);
  expect(await statusesOf(user)).toEqual(['running', 'queued']);
  setLimits('single', { runningJobs: 2 });
  await user.ask('Hi', 'metered');
  expect(await statusesOf(user)).toEqual(['running', 'running']);
  for (const { open } of [inChat, answer, last]) open();
  await expect.poll(() => statusesOf(user)).toEqual(['completed', 'completed']);
});

test("with one slot, a fan-out runs item by item, and a job's peer does not wait for that job's slot", async () => {
  setLimits('narrow', { runningJobs: 1 });
  const user = signIn(gateway, 'narrow');
  let [running, most] = [0, 0];
  const item = async () => {
    most = Math.max(most, ++running);
    await user.get('/v1/jobs');
    running--;
    return finishes('Done.');
  };
  const steps = [{ id: 'a', agent: 'metered', task: stage.play(item, item, item).text, forEach: [1, 2, 3] }];
  await server.request('PUT', '/v1/pipelines/wide', { access: 'users', steps });
  expect(await ended(server, await user.post('/v1/pipelines/wide/runs', {}))).toMatchObject({
    status: 'completed',
  });
  expect(most).toBe(1);

  const task = stage.play(calls('ask_agent', { agent: 'metered', task: 'Hi' }), finishes('Asked.')).text;
  expect(await user.post('/v1/jobs?wait=true', { agent: 'metered', task })).toMatchObject({ result: 'Asked.' });
});

test('a gateway checks a context by the schema that a worker has stored', async () => {
  const { status, body } = await signIn(gateway, { user: 'odd', context: { plan: 'gold' } }).request(
    'POST',
    '/v1/chats',
    { agent: 'desk' },
  );
  expect([status, body.error.message]).toEqual([400, expect.stringMatching(/contextSchema of "desk"\. plan: /)]);
  expect(await signIn(gateway, 'odd').status('POST', '/v1/chats', { agent: 'desk' })).toBe(201);
});

test('usage is totalled by day, and outlives deleting and pruning', async () => {
  await until(() => 86_400_000 - (Date.now() % 86_400_000) > 45_000);
  const user = signIn(gateway, 'counted');
  const { path } = await user.ask(stage.play(costing(100, { text: 'One.' })).text, 'clerk');
  await user.post('/v1/jobs?wait=true', { agent: 'desk', task: stage.play(costing(20, finishes('Two.'))).text });
  await user.delete(path);
  await until(
    async () => (await server.post('/v1/prune', { olderThanMs: 0 })) && (await statusesOf(user)).length === 0,
  );

  const dayOf = (offset) => new Date(Date.now() + offset * 86_400_000).toISOString().slice(0, 10);
  const total = { inputTokens: 120, outputTokens: 0, costUsd: 0.12 };
  const report = { days: [{ day: dayOf(0), ...total }], total };
  for (const query of ['', `?from=${dayOf(0)}&to=${dayOf(0)}`, `?from=${Date.now()}&to=${new Date().toISOString()}`])
    expect(await user.get(`/v1/usage${query}`), query).toEqual(report);
  expect(await server.get('/v1/usage?user=counted')).toEqual(report);
  expect((await user.get('/v1/usage?agent=desk')).total.inputTokens).toBe(20);
  for (const query of [`from=${dayOf(1)}`, `to=${dayOf(-1)}`])
    expect(await user.get(`/v1/usage?${query}`)).toEqual({ days: [], total: { inputTokens: 0, outputTokens: 0 } });
  for (const from of ['yesterday', '2026-02-30', '20261225'])
    expect(await user.status('GET', `/v1/usage?from=${from}`)).toBe(400);
  expect((await server.get('/v1/usage')).total.inputTokens).toBeGreaterThan(120);
});

test('a user whose schemas are slow to check is slowed down, even if all are refused', async () => {
  // Each level refers to the next twice, so a check would take 2 ** 60 steps.
  const level = (n) =>
    n === 60 ? { type: 'string' } : { anyOf: Array(2).fill({ $ref: `#/$defs/d${n + 1}` }), not: { const: n } };
  const $defs = Object.fromEntries(Array.from({ length: 61 }, (_, n) => [`d${n}`, level(n)]));
  const start = (user, output) =>
    signIn(gateway, user).request('POST', '/v1/jobs', { agent: 'metered', task: 'Hi', output });
  const refusal = await until(async () => {
    const { status, body } = await start('slow', { $defs, $ref: '#/$defs/d0' });
    return status !== 400 && [status, body.error.message];
  });
  expect(refusal).toEqual([429, expect.stringContaining('3 s a minute')]);
  expect((await start('quick', { type: 'string' })).status).toBe(202);
});
