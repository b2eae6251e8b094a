// Looking back: what a model was sent, timelines, search, usage and tasks.
import { asks, calls, fails, finishes, stalls } from 'evercrew/testing';
import { describe, expect, test } from 'vitest';
import { commandIn } from '../../cli/helpers.js';
import { CONSOLE_CREW } from '../../support/console-crew.js';
import { ended, remoteAgent, save } from '../../support/pipelines.js';
import { filesHolding, until } from '../../support/processes.js';
import { asked, crash } from '../../support/protocols.js';
import { sharedServer } from '../../support/server.js';
import { OPERATOR_TOKEN, signIn } from '../../support/users.js';

const server = await sharedServer(CONSOLE_CREW);
const { stage } = server;
const cli = commandIn(server.folder, { EVERCREW_URL: server.url, EVERCREW_TOKEN: OPERATOR_TOKEN });

const run = (task, more) => server.post('/v1/jobs?wait=true', { agent: 'desk', task, ...more });
const spansOf = async (path, client = server) => (await client.get(path)).spans;
const outline = (spans) => spans.map(({ name, ending }) => [name, ending].filter(Boolean).join(' ')).join(', ');
const callOf = ({ modelCallId }) => server.get(`/v1/model-calls/${modelCallId}`);

describe('a model call', () => {
  test('is kept as it was sent, although the agent has since learnt more, and only the operator sees it', async () => {
    const chat = await server.chat({ agent: 'priced', user: 'ann' });
    const remembers = { ...calls('_sre_Memory_Remember', { text: 'Likes tea.' }), thinking: 'Worth keeping.' };
    const play = stage.play(remembers, { text: 'Noted.', usage: { inputTokens: 100, outputTokens: 10 } });
    const { turnId } = await chat.ask(play.text);
    await chat.ask('a\0b \ud800');

    const spans = await spansOf(`${chat.path}/timeline?turn=${turnId}`);
    expect(outline(spans)).toBe('model, _sre_Memory_Remember, model');
    const [first, second] = [await callOf(spans[0]), await callOf(spans[2])];
    const sent = play.requests.map(({ messages }) => messages[0].content.replace(OPERATOR_TOKEN, '[redacted]'));
    expect([first.system, second.system]).toEqual(sent);
    expect(sent.map((system) => system.includes('Likes tea.'))).toEqual([false, true]);
    expect(first.tools).toEqual(play.requests[0].body.tools.map((tool) => tool.function));
    expect(first).toMatchObject({
      model: 'priced-model',
      messages: [{ role: 'user', text: play.text }],
      reply: { reasoning: 'Worth keeping.', calls: [{ name: '_sre_Memory_Remember' }] },
    });
    expect(second).toMatchObject({
      messages: [{ role: 'user' }, { role: 'assistant', calls: [{ arguments: { text: 'Likes tea.' } }] }],
      reply: { text: { text: 'Noted.' } },
      usage: { inputTokens: 100, outputTokens: 10, costUsd: 0.12 },
    });
    expect(second.firstTokenMs).toBeLessThanOrEqual(second.endedAt - second.startedAt);
    const [last] = await spansOf(`${chat.path}/timeline`);
    expect((await callOf(last)).messages.at(-1).text).toBe('a\0b \ud800');

    expect(await signIn(server, 'ann').status('GET', `/v1/model-calls/${first.id}`)).toBe(403);
    expect(filesHolding(server.folder.dataDir, `Never say ${OPERATOR_TOKEN}`)).toEqual([]);
    await server.request('DELETE', chat.path);
    expect((await server.request('GET', `/v1/model-calls/${first.id}`)).status).toBe(404);
  });

  test('is listed if it was made, however it ended, and not otherwise', async () => {
    const timeline = async ({ id }) => outline(await spansOf(`/v1/jobs/${id}/timeline`));
    const capped = await run(stage.play(calls('look')).text, { agent: 'brief' });
    expect([capped.status, await timeline(capped)]).toEqual(['failed', 'model, look']);

    const play = stage.play(fails(503, 'Busy.'), stalls('Half'), stalls('Again'));
    const job = await server.post('/v1/jobs', { agent: 'desk', task: play.text });
    await until(async () => (await timeline(job)) === 'model failed, retry, model');
    await crash(server);
    await asked(play, 3);
    await server.post(`/v1/jobs/${job.id}/cancel`, {});
    await expect
      .poll(() => timeline(job), { timeout: 60_000 })
      .toBe('model failed, retry, model interrupted, model stopped');
    const spans = await spansOf(`/v1/jobs/${job.id}/timeline`);
    expect(spans.map(({ failed }) => failed)).toEqual([true, undefined, undefined, undefined]);
    expect((await callOf(spans[0])).error).toContain('Busy.');
  });

  test('that writes a summary is listed too', async () => {
    const chat = await server.chat({ agent: 'small' });
    const before = stage.summaries.requests.length;
    while (stage.summaries.requests.length === before) await chat.ask('more '.repeat(600));
    const [summary, reply] = await spansOf(`${chat.path}/timeline`);
    expect(await callOf(summary)).toMatchObject({
      purpose: 'summary',
      reply: { text: { text: `Summary ${before + 1}.` } },
    });
    expect((await callOf(reply)).messages[0].text).toContain(`Summary ${before + 1}.`);
  });
});

test("a skill's span has its steps, waits and throws, with values and stacks for the operator alone", async () => {
  const job = await server.post('/v1/jobs', {
    agent: 'desk',
    user: 'bob',
    task: stage.play(calls('bill'), finishes('Paid.')).text,
  });
  await until(async () => (await server.get(`/v1/jobs/${job.id}`)).waitingFor?.key);
  const skillSpan = async (client) => (await spansOf(`/v1/jobs/${job.id}/timeline`, client))[1];
  expect((await skillSpan()).notes[1]).toMatchObject({ kind: 'notification', isOpen: true });
  await server.post('/v1/agents/desk/notify', { key: `paid:${job.id}`, data: 5 });
  await server.job(job.id, 'completed');

  expect(await skillSpan()).toMatchObject({
    tries: 2,
    notes: [
      { kind: 'step', name: 'create', value: '{"invoice":7}' },
      { kind: 'notification', value: '5' },
      { kind: 'throw', error: 'The ledger is locked.', stack: expect.stringContaining('throwInBilling') },
    ],
  });
  const own = await skillSpan(signIn(server, 'bob'));
  expect([own.notes.length, /throwInBilling|invoice/.test(JSON.stringify(own))]).toEqual([3, false]);
});

test("a chat's turns tell refusals and stops from failures, and have what was done about its jobs", async () => {
  const chat = await server.chat({ agent: 'desk' });
  const decide = async (path, body) => {
    const { id } = await until(async () => (await server.get(path)).pendingApprovals[0]);
    await server.post(`/v1/approvals/${id}`, body);
  };
  await chat.send(stage.play(calls('refund'), calls('nothing'), calls('bill')).text);
  await decide(chat.path, { approved: false, reason: 'Too dear.' });
  await until(async () => (await server.get(chat.path)).waitingFor?.key);
  await server.post(`${chat.path}/stop`, {});
  const job = await chat.dispatch(stage.play(calls('refund'), asks('Which?')).text);
  await decide(`/v1/jobs/${job.id}`, { approved: true });
  await until(async () => (await chat.replies()).includes('News: Which?'));
  const answer = stage.play(stalls('So far'));
  await server.post(`/v1/jobs/${job.id}/answer`, { answer: answer.text });
  await until(async () => (await server.get(`/v1/jobs/${job.id}`)).partialResult.includes('So far'));
  await server.post(`/v1/jobs/${job.id}/cancel`, {});

  const { turns } = await server.get(`${chat.path}/turns`);
  const made = turns[0].steps.flatMap((step) => step.calls);
  expect(made.map(({ ending }) => ending)).toEqual(['refused', 'failed', 'stopped']);
  expect(made[0].approval).toEqual({ status: 'refused', reason: 'Too dear.', decidedBy: 'operator' });
  expect(turns.map(({ happenings }) => happenings)).toMatchObject([
    [{ kind: 'approved', subject: 'refund', jobId: job.id, decidedBy: 'operator' }],
    [
      { kind: 'answered', text: answer.text },
      { kind: 'cancelled', subject: job.task },
    ],
  ]);
  expect((await server.get(`/v1/jobs/${job.id}/summary`)).progress).toContain('So far');
});

test('a message is sent again with its files, as it was or edited', async () => {
  const chat = await server.chat({ agent: 'desk' });
  const file = await server.post('/v1/files?name=a.txt', 'Text');
  await server.post(`${chat.path}/messages?wait=true`, { text: 'One', id: 'a', files: [file.id] });
  const { turnId } = await chat.ask('Two');
  expect((await server.request('POST', `${chat.path}/resend`, { messageId: `${turnId}/reply` })).status).toBe(400);
  await server.post(`${chat.path}/resend`, { messageId: 'a', text: 'Uno' });
  await chat.idle();
  expect(await chat.messages()).toMatchObject([{ id: 'a', text: 'Uno', files: [file] }, { role: 'assistant' }]);
});

describe('search', () => {
  const found = async (kind, query, client = server) =>
    (await client.get(`/v1/summaries/${kind}?${new URLSearchParams(query)}`))[kind].map(({ id }) => id);

  test('finds jobs by all the words of their tasks, results and errors, for their owner alone', async () => {
    const done = await run(stage.play(finishes('The Zürich kettle, 東京都.')).text, { user: 'cy' });
    const failed = await run(stage.play(fails(400, 'No kettle here.')).text, { agent: 'priced' });
    const asking = await run("50%_off O'Brien\0", { user: 'dee' });
    for (const [query, jobs] of [
      [{ search: 'KETTLE' }, [done, failed]],
      [{ search: 'kettle zurich' }, [done]],
      [{ search: '東京' }, [done]],
      [{ search: "o'brien 50%\0" }, [asking]],
      [{ search: 'kett' }, []],
      [{ search: '%' }, []],
      [{ search: 'worker_result' }, []],
      [{ search: 'kettle', status: 'failed' }, [failed]],
      [{ search: 'kettle', agent: 'desk' }, [done]],
      [{ search: 'kettle', user: 'dee' }, []],
      [{ search: 'kettle', from: failed.createdAt }, [failed]],
      [{ search: 'kettle', to: failed.createdAt - 1 }, [done]],
      [{ search: 'kettle', to: '2020-01-01' }, []],
      [{ search: 'kettle', order: 'desc', limit: 1 }, [failed]],
    ])
      expect(await found('jobs', query), JSON.stringify(query)).toEqual(jobs.map(({ id }) => id));
    expect(await found('jobs', { search: 'kettle' }, signIn(server, 'cy'))).toEqual([done.id]);
    expect(await cli.ok('jobs', '--search', 'zurich')).toContain(done.id);
    expect((await server.request('GET', `/v1/jobs?search=${'a'.repeat(201)}`)).status).toBe(400);
  });

  test('finds chats, the latest active first, and forgets a deleted one', async () => {
    const [first, second] = [await server.chat({ agent: 'desk' }), await server.chat({ agent: 'desk' })];
    await first.ask('A teapot');
    await second.ask(stage.play('Some teapot, quokkafied.').text);
    const query = { search: 'teapot', sort: 'activity', order: 'desc' };
    expect(await found('chats', query)).toEqual([second.id, first.id]);
    await crash(server);
    await first.ask(stage.play(fails(400, 'No luck.')).text);
    const { chats, next } = await server.get(`/v1/summaries/chats?${new URLSearchParams({ ...query, limit: 1 })}`);
    expect(chats).toMatchObject([
      { id: first.id, title: 'A teapot', status: 'failed', error: expect.stringContaining('No luck.') },
    ]);
    expect(await found('chats', { ...query, after: next })).toEqual([second.id]);
    expect(await found('chats', { ...query, status: 'completed' })).toEqual([second.id]);
    expect(await cli.ok('chats', '--search', 'quokkafied')).toContain(second.id);
    await server.request('DELETE', second.path);
    expect(await found('chats', query)).toEqual([first.id]);
  });
});

test('usage is summed by agent, model and user, with the dearest first', async () => {
  const spending = (inputTokens) => stage.play({ text: 'Done.', usage: { inputTokens, outputTokens: 0 } }).text;
  const cheap = await run(spending(10), { agent: 'priced', user: 'eve' });
  const dear = await run(spending(30), { agent: 'priced', user: 'eve' });
  const unpriced = await run(spending(500), { user: 'eve' });
  const usage = await signIn(server, 'eve').get('/v1/summaries/usage');
  expect(usage).toMatchObject({
    total: { inputTokens: 540 },
    agents: [
      { name: 'priced', costUsd: 0.04 },
      { name: 'desk', inputTokens: 500 },
    ],
    models: [{ name: 'priced-model' }, { name: 'test-model' }],
    users: [{ name: 'eve' }],
    chats: [],
    jobs: [{ id: dear.id, title: dear.task, costUsd: 0.03 }, { id: cheap.id }, { id: unpriced.id }],
  });
  expect(await server.get('/v1/summaries/usage?to=2020-01-01')).toMatchObject({ days: [], agents: [], jobs: [] });
});

test("a remote agent's tasks are listed, and a fan-out's items keep their labels and results", async () => {
  const respond = (content) => (content === 'bad' ? Promise.reject(new Error('No good.')) : `Did ${content}`);
  const remote = await remoteAgent(server, respond, {
    security: { authToken: OPERATOR_TOKEN },
    description: 'Works far away.',
  });
  expect((await server.get('/v1/agents')).agents.at(-1).description).toBe('Works far away.');
  const steps = [remote.step('each', '{{item}}', { forEach: ['good', 'bad'], onError: 'continue' })];
  await save(server, { name: 'fan', steps });
  const { id } = await ended(server, await server.post('/v1/pipelines/fan/runs', {}));

  const { items } = await server.get(`/v1/runs/${id}/items?step=each`);
  expect(items).toMatchObject([
    { label: 'good', result: 'Did good' },
    { label: 'bad', error: expect.stringContaining('No good.') },
  ]);
  expect((await server.get(`/v1/runs/${id}/items?step=each&status=failed`)).items).toEqual([items[1]]);
  const { tasks } = await server.get(`/v1/tasks?agent=${remote.name}`);
  expect(tasks).toMatchObject(items.map(({ taskId, label, status }) => ({ id: taskId, task: label, status })));
  expect((await server.get(`/v1/tasks?agent=${remote.name.slice(0, -1)}`)).tasks).toEqual([]);
  expect(await cli.ok('tasks', '--status', 'failed')).toContain('No good.');

  const graph = () => server.get(`/v1/runs/${id}/graph`);
  await save(server, { name: 'fan', steps });
  expect([(await graph()).stepCount.withFailures, (await graph()).isOutdated]).toEqual([1, undefined]);
  await save(server, { name: 'fan', steps: [remote.step('each', 'good')] });
  expect((await graph()).isOutdated).toBe(true);
});
