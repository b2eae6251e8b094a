import { asks, says } from 'evercrew/testing';
import { describe, expect, onTestFinished, test } from 'vitest';
import { admitMessage, createChat } from '../../dist/src/core/chats/chats.js';
import { dispatchJob } from '../../dist/src/core/jobs/jobs.js';
import { OPERATOR } from '../../dist/src/protocol/caller.js';
import { openStore } from '../../dist/src/runtime/open-store.js';
import { readSettings } from '../../dist/src/runtime/settings.js';
import { holdBacklog, ONE_MODEL_CALL } from '../support/backlog.js';
import { save } from '../support/pipelines.js';
import { sharedPostgres } from '../support/postgres.js';
import { CLI, until } from '../support/processes.js';
import { startServer } from '../support/server.js';
import { gate, hangs } from '../support/stage.js';
import { FULL } from '../support/stores.js';

const postgres = await sharedPostgres('the tests under load on Postgres');
const range = (length) => [...Array(length).keys()];

describe.each(postgres ? ['sqlite', 'postgres'] : ['sqlite'])('on %s', (kind) => {
  const database = async () => ({ EVERCREW_DATABASE_URL: kind === 'postgres' ? (await postgres.database()).url : '' });

  test('a backlog survives kill -9, and a light user is served long before a heavy one has finished', async () => {
    const env = await database();
    const server = await startServer({ store: 'sqlite', env });
    await server.process.kill('SIGTERM');
    const store = await openStore(readSettings({ ...env, EVERCREW_DATA: server.folder.dataDir }));
    onTestFinished(() => store.close());
    store.intake = FULL;
    const fill = async (tx, user, id, texts) => {
      const chat = await createChat(tx, OPERATOR, { agent: 'plain', user, id });
      for (const text of texts) await admitMessage(tx, OPERATOR, chat, { text });
    };
    const textsOf = (index) => range(3).map((place) => `Heavy ${index}.${place}`);
    await store.write(async (tx) => {
      const aMinuteAgo = { ...tx, now: tx.now - 60_000 };
      for (const index of range(20)) await fill(aMinuteAgo, 'heavy', `heavy-${index}`, textsOf(index));
      await dispatchJob(tx, { agent: 'plain', id: 'background', user: 'heavy', task: 'Background' });
      await fill(tx, 'light', 'light', ['Light']);
    });
    await store.close();

    const prompts = () => server.stage.model.requests.map(({ prompt }) => prompt);
    await server.start();
    await until(() => prompts().includes('Light') && prompts().includes('Background'));
    expect(prompts().indexOf('Light')).toBeLessThan(20);
    expect(prompts().indexOf('Background')).toBeLessThan(40);
    await server.process.kill('SIGKILL');

    await server.start();
    await server.job('background', 'completed');
    for (const index of range(20)) {
      const replies = async () =>
        (await server.get(`/v1/chats/heavy-${index}/messages`)).messages.filter(({ role }) => role === 'assistant');
      await expect
        .poll(async () => (await replies()).map(({ text }) => text))
        .toEqual(textsOf(index).map((text) => `Echo: ${text}`));
    }
    expect(await server.get('/v1/backlog')).toEqual({ waiting: 0, limit: 10_000, held: 0, ageMs: 0 });
  });

  test('a burst of every kind of work gets done, once', async () => {
    const server = await startServer({ store: 'sqlite', env: await database() });
    const pipeline = await save(server, { steps: [{ id: 'only', agent: 'plain', task: 'Step' }] });
    const chat = await server.chat();
    const each = (make) => Promise.all(range(6).map(make));
    const [jobs, own, tasks, runs] = await Promise.all([
      each((index) => server.post('/v1/jobs', { agent: 'plain', task: `Job ${index}` })),
      each((index) => chat.dispatch(`Own ${index}`)),
      each((index) => server.post('/v1/agents/plain/tasks', { taskData: `Task ${index}` })),
      each(() => pipeline.start()),
      each((index) => chat.send(`Message ${index}`)),
    ]);
    const paths = Object.entries({ jobs: [...jobs, ...own], tasks, runs }).flatMap(([name, all]) =>
      all.map(({ id }) => `/v1/${name}/${id}`),
    );
    for (const path of paths) await expect.poll(async () => (await server.get(path)).status).toBe('completed');
    await chat.idle();
    const told = (await chat.replies()).join('\n').match(/(Message|Own) \d/g);
    expect(told.toSorted()).toEqual(['Message', 'Own'].flatMap((what) => range(6).map((index) => `${what} ${index}`)));
  });

  test('with EVERCREW_SHARE_MODEL_CALLS, replicas keep to one limit, and a killed one gives its places back', async () => {
    const env = { ...(await database()), EVERCREW_MAX_MODEL_CALLS: '2', EVERCREW_SHARE_MODEL_CALLS: 'on' };
    const first = await startServer({ store: 'sqlite', env });
    const { stage, folder } = first;
    const go = gate();
    const plays = range(6).map((index) =>
      stage.play(...(index < 2 ? [hangs] : []), () => go.opened.then(() => says('Done.'))),
    );
    const begin = (server, { text }) => server.post('/v1/jobs', { agent: 'plain', task: text });
    const calls = () => plays.flatMap(({ requests }) => requests).length;
    const jobs = await Promise.all(plays.slice(0, 2).map((play) => begin(first, play)));
    await until(() => calls() === 2);

    // Either replica may be given the further jobs.
    const second = await startServer({ env, stage, folder });
    for (const play of plays.slice(2)) jobs.push(await begin(second, play));
    for (const { id } of jobs.slice(2))
      await expect
        .poll(async () => (await second.get(`/v1/jobs/${id}`)).waitingFor?.detail)
        .toContain('2 (EVERCREW_MAX_MODEL_CALLS)');
    expect(calls()).toBe(2);

    await first.process.kill('SIGKILL');
    await until(() => calls() === 4);
    go.open();
    for (const { id } of jobs) await second.job(id, 'completed');
    expect(calls()).toBe(8);
  });
});

test('a full backlog refuses new work with Retry-After, and still takes answers, stops and light users', async () => {
  const server = await startServer({ env: { EVERCREW_MAX_BACKLOG: '2' } });
  const [heavy, light] = [await server.chat({ user: 'heavy' }), await server.chat({ user: 'light' })];
  const asker = await server.post('/v1/jobs', {
    agent: 'boss',
    user: 'heavy',
    task: server.stage.play(asks('Which?')).text,
  });
  await server.job(asker.id, 'waiting_for_input');
  const stuck = server.stage.play(hangs);
  await heavy.send(stuck.text);
  await until(() => stuck.requests.length);
  for (const text of ['One', 'Two']) await heavy.send(text);

  for (const [path, body] of [
    [`${heavy.path}/messages`, { text: 'Three' }],
    ['/v1/jobs', { agent: 'boss', user: 'heavy', task: 'More' }],
  ]) {
    const refused = await server.request('POST', path, body);
    expect([refused.status, refused.headers.get('retry-after'), refused.body.error.limit]).toEqual([
      429,
      '5',
      'maxBacklog',
    ]);
  }
  const { stdout } = await server.folder.node([CLI, 'backlog']).exited;
  expect(stdout).toBe('Messages and jobs that have yet to start: 2 of at most 2\nWaiting for capacity: none\n');
  expect((await light.ask('Hello')).text).toBe('Echo: Hello');
  await server.post(`/v1/jobs/${asker.id}/answer`, { answer: 'That one' });
  await server.post(`${heavy.path}/stop`, {});
  await expect.poll(heavy.replies).toEqual(['Echo: One', 'Echo: Two']);
});

test("a backlog's age is in the API, the metrics and the log, and a task in it still times out", async () => {
  const server = await startServer({ env: { ...ONE_MODEL_CALL, EVERCREW_LOG: 'info' } });
  const { last, release } = await holdBacklog(server);
  const task = await server.post('/v1/agents/plain/tasks', { taskData: 'Overdue', timeoutMs: 100 });
  await expect.poll(() => server.get(`/v1/tasks/${task.id}`)).toMatchObject({ status: 'failed', code: 'TIMEOUT' });
  await until(() => /"ageMs":\d+.*New work is waiting for capacity/.test(server.process.stderr));
  const metrics = await (await fetch(`${server.url}/metrics`)).text();
  expect(metrics).toMatch(/^evercrew_queue_depth{queue="backlog"} [1-9]/m);
  expect((await server.get('/v1/backlog')).waiting).toBeGreaterThan(0);
  expect((await server.get(`/v1/jobs/${last.id}`)).waitingFor.reason).toBe('capacity');
  expect(Number(/^evercrew_backlog_age_seconds (\S+)/m.exec(metrics)[1])).toBeGreaterThanOrEqual(5);
  release();
  await until(() => server.process.stderr.includes('The backlog has drained'));
  expect(server.stage.model.requests.filter(({ prompt }) => prompt.includes('Overdue'))).toEqual([]);
});

test('of a burst of empty chats only some get a workflow, and the others get one with their first message', async () => {
  const server = await startServer();
  const chats = [];
  for (const _ of range(101)) chats.push(await server.chat());
  const { workflow } = await server.temporal();
  const exists = ({ workflowId }) =>
    workflow
      .getHandle(workflowId)
      .describe()
      .then(Boolean, () => false);
  expect([await exists(chats[0]), await exists(chats.at(-1))]).toEqual([true, false]);
  expect((await chats.at(-1).ask('Hello')).text).toBe('Echo: Hello');
});

test('an activity that Temporal gave to a process that is gone is offered again long before its heartbeat timeout', async () => {
  const server = await startServer();
  const chore = server.stage.chore(hangs, { result: 'a' });
  const held = gate();
  const chat = await server.chat();
  await chat.send(server.stage.play(chore.call, () => held.opened.then(() => says('Done.'))).text);
  const before = (await server.temporal()).workflow.getHandle(chat.workflowId);
  await until(async () => {
    const [call] = (await before.describe()).raw.pendingActivities;
    return chore.runs.length > 0 && call?.activityType.name === 'callSkill' && call.lastStartedTime;
  });
  await server.process.kill('SIGKILL');
  await server.start();
  await until(() => chore.runs.length === 2);

  const handle = (await server.temporal()).workflow.getHandle(chat.workflowId);
  const retried = async () =>
    (await handle.fetchHistory()).events
      .map((event) => event.activityTaskStartedEventAttributes?.lastFailure?.message)
      .filter(Boolean);
  await expect.poll(retried).toEqual(['No live process is running this activity.']);
  held.open();
  await expect.poll(chat.replies).toEqual(['Done.']);
});
