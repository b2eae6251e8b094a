// Waits, schedules and webhooks over HTTP and from the command line, on one server.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { asks, calls, finishes } from 'evercrew/testing';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { commandIn, expectExplained } from '../../cli/helpers.js';
import { ended, runWhere, save } from '../../support/pipelines.js';
import { filesHolding, ROOT, until } from '../../support/processes.js';
import { sharedServer } from '../../support/server.js';
import { gate } from '../../support/stage.js';
import { scrape } from '../../support/telemetry.js';
import { OPERATOR_TOKEN, signIn } from '../../support/users.js';
import { startReceiver } from '../../support/webhook-receiver.js';

const receiver = await startReceiver(afterAll);
const server = await sharedServer({
  module: join(ROOT, 'tests/fixtures/waiting-crew.js'),
  env: {
    ...receiver.env,
    EVERCREW_TOKEN: OPERATOR_TOKEN,
    EVERCREW_MAX_HISTORY_EVENTS: '50',
    EVERCREW_WEBHOOK_EVENTS: 'WorkerQuestion, WorkerCompleted,Approval*,end,RunStatusChanged',
  },
});
const { stage } = server;
const cli = () => commandIn(server.folder, { EVERCREW_URL: server.url, EVERCREW_TOKEN: OPERATOR_TOKEN });

const relay = ({ results }) => finishes(JSON.stringify(results[0]));
const start = (...steps) => server.post('/v1/jobs', { agent: 'boss', task: stage.play(...steps).text });
const where = (path, check) => until(() => server.get(path).then((body) => check(body) && body));
const waiting = ({ id }, reason) => where(`/v1/jobs/${id}`, ({ waitingFor }) => waitingFor?.reason === reason);
const refusal = async (body) =>
  (await server.request('POST', '/v1/schedules', { agent: 'boss', task: 'Hi', ...body })).body.error.message;

describe('waits', () => {
  test('a notification wakes a job, from the API and from the command', async () => {
    const jobs = await Promise.all(['a/b c', 'other'].map((key) => start(calls('listen', { key }), relay)));
    await Promise.all(jobs.map((job) => waiting(job, 'notification')));
    expect(await cli().ok('jobs', 'show', jobs[0].id)).toMatch(/Now +Waiting for a notification: The key "a\/b c"/);

    const sent = await server.request('POST', '/v1/agents/boss/notify', { key: 'a/b c', data: { sum: 3 } });
    expect(sent).toMatchObject({ status: 202, body: { woken: 1 } });
    writeFileSync(join(server.folder.dir, 'empty.json'), '');
    expectExplained(await cli().run(['notify', 'other', 'empty.json']), /data is empty/);
    expect(await cli().ok('notify', 'other', '[4]')).toBe('Sent. It woke 1 call.\n');
    const done = await Promise.all(jobs.map(({ id }) => server.job(id, 'completed')));
    expect(done.map(({ result }) => result)).toEqual(['{"sum":3}', '[4]']);
    expect((await server.request('POST', '/v1/agents/nobody/notify', { key: 'a' })).status).toBe(404);
  });

  test("a timer is Temporal's, and a call that wakes again and again keeps its history short", async () => {
    const temporal = await server.temporal();
    const historyOf = async ({ workflowId }) => (await temporal.workflow.getHandle(workflowId).fetchHistory()).events;
    const long = await start(calls('doze', { times: 1, each: '3d' }));
    const timer = await until(async () => (await historyOf(long)).find((event) => event.timerStartedEventAttributes));
    expect(Math.round(Number(timer.timerStartedEventAttributes.startToFireTimeout.seconds) / 3600)).toBe(72);
    await server.post(`/v1/jobs/${long.id}/cancel`, {});

    // A sleep that is over by the time that it has been stored needs no timer.
    const often = await start(calls('doze', { times: 12, each: '500ms' }), finishes('Rested.'));
    await server.job(often.id, 'completed');
    const events = await historyOf(often);
    expect(events[0].workflowExecutionStartedEventAttributes.continuedExecutionRunId).toBeTruthy();
    expect(events.length).toBeLessThan(90);
  });

  test("a step's timeout stands still while its job waits", async () => {
    const task = stage.play(calls('listen', { key: 'step' }), relay).text;
    const run = await (await save(server, { steps: [{ id: 'a', agent: 'boss', task, timeoutMs: 8000 }] })).start();
    const { steps } = await runWhere(server, run, ({ steps }) => steps.a.waitingFor?.reason === 'notification');
    await until(() => Date.now() > steps.a.startedAt + 8500);
    await server.post('/v1/agents/boss/notify', { key: 'step', data: 5 });
    expect(await ended(server, run)).toMatchObject({ status: 'completed', output: '5' });
    expect((await receiver.next('RunStatusChanged', ({ runId }) => runId === run.id)).data.status).toBe('completed');
  });

  test('deleting a chat ends its waits', async () => {
    const chat = await server.chat();
    await waiting(await chat.dispatch(stage.play(calls('listen', { key: 'deleted' })).text), 'notification');
    await server.request('DELETE', chat.path);
    expect(await server.post('/v1/agents/boss/notify', { key: 'deleted' })).toEqual({ woken: 0 });
  });
});

describe('schedules', () => {
  test('one that fires once reports to its chat, and creating it again fires nothing', async () => {
    const chat = await server.chat();
    const body = {
      id: 'once',
      agent: 'boss',
      chat: chat.id,
      task: stage.play(finishes('Call Ana.')).text,
      at: Date.now() + 200,
    };
    expect(await server.request('POST', '/v1/schedules', body)).toMatchObject({
      status: 201,
      body: { nextTimes: [body.at] },
    });
    await until(async () => (await chat.replies()).includes('News: Call Ana.'));
    const { jobs } = await server.get(`/v1/jobs?chat=${chat.id}`);
    expect(await server.post('/v1/schedules', body)).toMatchObject({ nextTimes: [], lastJobId: jobs[0].id });
    expect(await server.get(`/v1/schedules?chat=${chat.id}`)).toEqual({ schedules: [] });
  });

  test('each firing is one job with the owner and context, and other content under the id replaces it', async () => {
    const body = {
      id: 'often',
      agent: 'boss',
      task: 'Tick',
      cron: '@every 1s',
      user: 'ticker',
      context: { plan: 'pro' },
    };
    await Promise.all([body, body].map((each) => server.post('/v1/schedules', each)));
    const { jobs } = await where('/v1/jobs?user=ticker', ({ jobs }) => jobs.length >= 2);
    expect(jobs[1]).toMatchObject({ task: 'Tick', user: 'ticker', context: { plan: 'pro' } });
    expect(new Set(jobs.map(({ createdAt }) => Math.floor(createdAt / 1000))).size).toBe(jobs.length);

    const replaced = await server.post('/v1/schedules', { ...body, cron: '0 9 1 1 *', timezone: 'Asia/Tokyo' });
    expect(replaced.nextTimes.map((time) => new Date(time).toISOString().slice(4))).toEqual(
      Array(5).fill('-01-01T00:00:00.000Z'),
    );
    expect((await server.get('/v1/schedules?user=ticker')).schedules).toEqual([replaced]);
    await server.request('DELETE', '/v1/users/ticker');
    expect((await server.request('GET', '/v1/schedules/often')).status).toBe(404);
  });

  test('a time is skipped while the last job has not begun, and a chat takes its schedules with it', async () => {
    const [chat, busy] = [await server.chat(), gate()];
    onTestFinished(() => busy.open('Done.'));
    await chat.dispatch(stage.play(() => busy.opened).text);
    const { id } = await server.post('/v1/schedules', { chat: chat.id, task: 'Tock', cron: '@every 1s' });
    expect((await where(`/v1/schedules/${id}`, ({ error }) => error)).error).toMatch(/skipped.*waiting for a slot/);
    expect((await server.get(`/v1/jobs?chat=${chat.id}&status=queued`)).jobs).toHaveLength(1);
    await server.request('DELETE', chat.path);
    expect((await server.request('GET', `/v1/schedules/${id}`)).status).toBe(404);
  });

  test.for([
    [{}, /either "at" or "cron"/],
    [{ at: 1_800_000_000 }, /"at" is .*1970.*has passed/],
    [{ at: 1e15 }, /more than ten years/],
    [{ cron: '0 0 30 2 *' }, /never comes/],
    [{ cron: '0 0 9 * * *' }, /six fields/],
    [{ cron: '0 0 0 1 1 * 2001' }, /no time left/],
    [{ cron: '@daily', timezone: 'CEST' }, /must be a time zone/],
    [{ cron: '@daily', agent: 'nobody' }, /no agent "nobody"/],
  ])('%j is refused', async ([body, message]) => {
    expect(await refusal(body)).toMatch(message);
  });

  test("a user's schedules are limited in frequency and number", async () => {
    const user = signIn(server, 'eager');
    const create = (cron) => user.request('POST', '/v1/schedules', { agent: 'boss', task: 'Hi', cron });
    for (const cron of ['*/5 * * * *', '0,50 0,23 * * *', '@every 14m'])
      expect((await create(cron)).text, cron).toMatch(/15 minutes apart/);
    for (let count = 0; count < 100; count++) expect((await create('@yearly')).status).toBe(201);
    expect(await create('@yearly')).toMatchObject({ status: 429, text: expect.stringMatching(/100 schedules/) });
    await server.request('DELETE', '/v1/users/eager');
  });

  test("the model knows the date and zone, and sets, lists and cancels only its own chat's", async () => {
    const foreign = await server.post('/v1/schedules', { agent: 'boss', task: 'Hi', cron: '@yearly' });
    const year = new Date().getUTCFullYear() + 1;
    const create = (fields) => calls('_sre_Schedule_Create', { task: 'Remind them.', ...fields });
    const play = stage.play(
      create({ at: `${year}-07-01T09:00` }),
      create({ cron: '* * * * *' }),
      create({ at: `${year}-02-30T09:00` }),
      calls('_sre_Schedule_Cancel', { id: foreign.id }),
      create({ cron: '0 9 * * fri' }),
      ({ results }) => calls('_sre_Schedule_Cancel', { id: results[4].id }),
      calls('_sre_Schedule_List'),
      create({ in: '1s', task: stage.play(finishes('Tea is ready.')).text }),
      'Set.',
    );
    const chat = await server.chat({ context: { zone: 'Europe/Paris' } });
    await chat.ask(play.text);
    const { messages, results } = play.requests.at(-1);
    expect(messages[0].content).toMatch(/Today is \w+day \d{4}-\d\d-\d\d, and the user's time zone is Europe\/Paris\./);
    expect(results.slice(1, 4).map(({ error }) => error)).toEqual(
      [/too often/, /that exist/, /no schedule/].map((each) => expect.stringMatching(each)),
    );
    expect(results[6]).toEqual({ schedules: [results[0]] });
    await until(async () => (await chat.replies()).includes('News: Tea is ready.'));
    expect((await server.get(`/v1/schedules?chat=${chat.id}`)).schedules).toMatchObject([
      { at: Date.UTC(year, 6, 1, 7) },
    ]);
  });

  test("a report's turn cannot set a schedule for a moment later", async () => {
    const job = stage.play(finishes('Not yet.'));
    const surfacing = job.whenSurfaced(calls('_sre_Schedule_Create', { task: 'Check again.', in: '5s' }), 'Oh.');
    await (await server.chat()).dispatch(job.text);
    expect((await until(() => surfacing.requests[1])).results[0].error).toMatch(/at least 15 minutes away/);
  });

  test("a user's schedule in an old chat runs with the context of their latest sign-in", async () => {
    const { id: chat } = await signIn(server, { user: 'demoted', context: { role: 'admin' } }).post('/v1/chats', {
      agent: 'boss',
    });
    const user = signIn(server, { user: 'demoted', context: { role: 'guest' } });
    const { id } = await user.post('/v1/schedules', { chat, task: 'Hi', at: Date.now() });
    const { lastJobId } = await where(`/v1/schedules/${id}`, (schedule) => schedule.lastJobId);
    expect((await user.get(`/v1/jobs/${lastJobId}`)).context).toEqual({ role: 'guest' });
  });

  test('the command creates, lists and deletes them', async () => {
    const created = await cli().ok(
      'schedules',
      'create',
      'Report',
      '--id',
      'cli',
      '--cron',
      '0 9 * * mon',
      '--timezone',
      'Europe/Paris',
    );
    expect(created.match(/Monday \S+ 09:00 Europe\/Paris/g)).toHaveLength(5);
    expect(await cli().ok('schedules', '--limit', '1')).toMatch(/cli +boss +0 9 \* \* mon +Monday.*Report/);
    expect(await cli().ok('schedules', 'delete', 'cli')).toBe('Deleted cli.\n');
    expectExplained(await cli().run(['schedules', 'create', 'Report', '--at', 'Friday']), /"at" must be a date/);
  });

  test("a pipeline's schedule has a context, and Temporal fires it at the times that cron would", async () => {
    const steps = [{ id: 'a', agent: 'boss', task: stage.play(asks('?')).text }];
    const define = async (schedule) =>
      (await server.request('PUT', '/v1/pipelines/timed', { steps, schedule, access: 'users' })).body;
    const handle = (await server.temporal()).schedule.getHandle('pipeline:timed');
    for (const cron of ['0 0 13 * fri', '30 2 8-14 3 *']) {
      const { nextTimes } = await define({ cron, timezone: 'America/New_York', context: { plan: 'pro' } });
      await expect
        .poll(async () => (await handle.describe()).info.nextActionTimes.slice(0, 5).map(Number))
        .toEqual(nextTimes);
    }
    expect((await signIn(server, 'ann').get('/v1/pipelines/timed')).schedule).not.toHaveProperty('context');
    await handle.trigger();
    const { runs } = await where('/v1/runs?pipeline=timed', ({ runs }) => runs[0]?.steps.a.jobId);
    expect(await server.job(runs[0].steps.a.jobId, 'waiting_for_input')).toMatchObject({ context: { plan: 'pro' } });
    expect((await define({ cron: '0 0 30 2 *' })).error.message).toMatch(/never comes/);
  });
});

describe('webhooks', () => {
  test('an app learns of a question, an approval, a result and a reply, each signed, and of nothing else', async () => {
    const chat = await server.chat({ user: 'ann' });
    const job = await chat.dispatch(stage.play(asks('Which?')).text);
    const isOwn = ({ jobId }) => jobId === job.id;
    const { data, timestamp } = await receiver.next('WorkerQuestion', isOwn);
    expect(data).toMatchObject({ question: 'Which?', agent: 'boss', chatId: chat.id, user: 'ann' });
    expect(new Date(timestamp).toISOString()).toBe(timestamp);
    await server.post(`/v1/jobs/${job.id}/answer`, { answer: stage.play(calls('guarded'), finishes('Sent.')).text });
    await server.post(`/v1/approvals/${(await receiver.next('ApprovalRequested', isOwn)).data.approvalId}`, {
      approved: true,
    });
    expect((await receiver.next('WorkerCompleted', isOwn)).data.result).toBe('Sent.');
    expect((await receiver.next('end', ({ text }) => text === 'News: Sent.')).data).toMatchObject({
      chatId: chat.id,
      agent: 'boss',
    });
    expect(receiver.tries.map(({ type }) => type)).not.toContain('WorkerStatusChanged');
  });

  test('a receiver that hangs, fails or redirects holds up no turn, and gets the same id again after kill -9', async () => {
    const { respond } = receiver;
    const chat = await server.chat();
    const triesFor = (text) => receiver.tries.filter(({ data }) => data.text === `Echo: ${text}`);
    const hung = [];
    receiver.respond = (response) => hung.push(response);
    await chat.ask('First');
    await until(() => triesFor('First').length);
    await chat.ask('Second');

    receiver.respond = (response) => response.writeHead(307, { location: '/elsewhere' }).end();
    for (const response of hung) response.writeHead(500).end();
    await until(() => triesFor('First').length > 1 && server.process.stderr.includes('Redirects are not followed'));
    const metrics = await scrape(server, { authorization: `Bearer ${OPERATOR_TOKEN}` });
    expect([metrics['webhooks_total{status="failed"}'], metrics['queue_depth{queue="webhooks"}']]).toSatisfy((all) =>
      all.every((n) => n > 0),
    );

    const { stderr } = await server.process.kill('SIGKILL');
    const before = triesFor('First').length;
    receiver.respond = respond;
    await server.start();
    await until(() => triesFor('First').length > before);
    expect(new Set(triesFor('First').map(({ id, path }) => id + path)).size).toBe(1);
    for (const secret of ['a-secret-in-the-url', receiver.env.EVERCREW_WEBHOOK_SECRET]) {
      expect(stderr).not.toContain(secret);
      expect(filesHolding(join(server.folder.dir, '.evercrew'), secret)).toEqual([]);
    }
  });
});
