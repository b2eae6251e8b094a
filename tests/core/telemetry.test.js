import { join } from 'node:path';
import { asks, calls, dispatches, fails, finishes } from 'evercrew/testing';
import { expect, test } from 'vitest';
import { ROOT, until } from '../support/processes.js';
import { joinAndLeave } from '../support/raw-socket.js';
import { sharedServer } from '../support/server.js';
import { hangs } from '../support/stage.js';
import { growth, jsonLines, scrape, spansOf, traced } from '../support/telemetry.js';

const SECRET = 'a private matter';
const server = await sharedServer({
  module: join(ROOT, 'tests/fixtures/traced-crew.js'),
  env: { EVERCREW_LOG: 'debug' },
});
const { stage } = server;

const logged = (msg, fields) =>
  until(() =>
    jsonLines(server.process.stderr).find(
      (line) => line.msg === msg && Object.entries(fields).every(([name, value]) => line[name] === value),
    ),
  );

const MESSAGE = 'POST /v1/chats/:id/messages';
const CHAT = 'chat test-model';

test('a turn is counted once, however often it is asked for, and a refused one not at all', async () => {
  const chat = await server.chat();
  const usage = { inputTokens: 100, outputTokens: 7 };
  const play = stage.play(
    { ...stage.chore({ result: 1 }).call, usage },
    { ...calls(SECRET), usage },
    { text: 'Ok.', usage },
  );
  const grown = await growth([server], async () => {
    for (const _ of [1, 2]) await chat.ask(play.text, 'same');
    await server.request('POST', `${chat.path}/messages`, { text: 'Other', id: 'same' });
    await server.request('GET', `/${SECRET}`);
  });
  expect(grown).toMatchObject({
    'turns_total{agent="boss",kind="chat",status="completed"}': 1,
    'tokens_total{agent="boss",type="input"}': 300,
    'tokens_total{agent="boss",type="output"}': 21,
    'model_duration_seconds_count{model="test-model",outcome="ok"}': 3,
    'model_first_token_seconds_count{model="test-model"}': 1,
    'skill_calls_total{agent="boss",skill="work",status="ok"}': 1,
    'skill_calls_total{agent="boss",skill="other",status="error"}': 1,
    'http_requests_total{method="POST",route="/v1/chats/:id/messages",status="200"}': 2,
    'http_requests_total{method="POST",route="/v1/chats/:id/messages",status="409"}': 1,
    'http_requests_total{method="GET",route="other",status="404"}': 1,
  });
  expect(grown).toHaveProperty('process_resident_memory_bytes');
});

test('gauges show what waits, and approvals are logged with their job', async () => {
  await joinAndLeave(server, 'remote');
  const { text } = stage.play(stage.chore().callAs('guarded'));
  let job;
  let task;
  expect(
    await growth([server], async () => {
      job = await server.post('/v1/jobs?wait=true', { agent: 'boss', task: text });
      task = await server.post('/v1/agents/remote/tasks', { taskData: SECRET });
    }),
  ).toMatchObject({
    'jobs_unfinished{status="waiting_for_input"}': 1,
    'queue_depth{queue="mail"}': 1,
    'mail_total{status="stored"}': 1,
    approvals_open: 1,
    requests_open: 1,
    turns_running: 1,
  });
  expect(
    await growth([server], () =>
      Promise.all([`jobs/${job.id}`, `tasks/${task.id}`].map((it) => server.post(`/v1/${it}/cancel`))),
    ),
  ).toMatchObject({
    'jobs_ended_total{agent="boss",status="cancelled"}': 1,
    'approvals_total{agent="boss",status="withdrawn"}': 1,
    'requests_total{status="cancelled"}': 1,
    'queue_depth{queue="mail"}': -1,
    approvals_open: -1,
  });
  expect(await logged('An approval was requested', { jobId: job.id })).toMatchObject({
    level: 'info',
    skill: 'guarded',
  });
});

test('retries and failures are named by their type, and nothing quotes a text', async () => {
  const chat = await server.chat();
  const play = stage.play(
    fails(429, SECRET, { retryAfterSeconds: 0 }),
    stage.chore({ error: SECRET }, { result: SECRET }).callAs('persevere'),
    fails(401, SECRET),
  );
  let trace;
  const grown = await growth([server], async () => {
    trace = await traced([server], `${chat.path}/messages?wait=true`, { text: play.text });
  });
  expect(grown).toMatchObject({
    'errors_total{source="model",type="model_429"}': 1,
    'errors_total{source="skill",type="Error"}': 1,
    'errors_total{source="turn",type="model_401"}': 1,
    'skill_calls_total{agent="boss",skill="persevere",status="ok"}': 1,
  });
  const ids = { chatId: chat.id, turnId: trace.reply.turnId, trace_id: trace.traceId };
  expect(await logged('A model call will be retried', ids)).toMatchObject({ level: 'info' });
  expect(await logged('A skill will be retried', ids)).toMatchObject({ level: 'info', skill: 'persevere' });
  expect(await logged('A turn failed', ids)).toMatchObject({ level: 'warn', errorType: 'model_401' });
  await logged('Activity failed', { chatId: chat.id, errorType: 'SkillError' });

  await trace.paths(7);
  expect(trace.spans().find(({ name }) => name === 'invoke_agent boss')).toMatchObject({
    status: { code: 2 },
    attributes: { 'error.type': 'model_401', 'gen_ai.conversation.id': chat.id },
  });
  const everything = server.process.stderr + JSON.stringify([spansOf(server), await scrape(server)]);
  for (const text of [SECRET, play.text]) expect(everything).not.toContain(text);
});

test("one trace goes through a dispatched job, a skill's own span, an answer and the reports", async () => {
  const chat = await server.chat();
  const task = stage.play(calls('own_span'), asks('Which?'));
  const trace = await traced([server], `${chat.path}/messages?wait=true`, {
    text: stage.play(dispatches(task.text), 'Ok.').text,
  });
  await until(async () => (await chat.replies()).includes('News: Which?'));
  const [job] = (await server.get(`/v1/jobs?chat=${chat.id}`)).jobs;
  const answer = await traced([server], `/v1/jobs/${job.id}/answer`, { answer: stage.play(finishes('Done.')).text });

  const turn = `${MESSAGE} > invoke_agent boss`;
  const dispatch = `${turn} > execute_tool _sre_Worker_Dispatch`;
  const later = `${dispatch} > invoke_agent boss`;
  const skill = `${later} > execute_tool own_span`;
  expect(await trace.paths(16)).toEqual(
    [
      ...[MESSAGE, turn, dispatch, skill, `${skill} > inside`],
      ...Array(2).fill(`${turn} > ${CHAT}`),
      ...Array(4).fill(later),
      ...Array(5).fill(`${later} > ${CHAT}`),
    ].sort(),
  );
  expect(trace.spans().flatMap(({ links }) => links.map(({ context }) => context.traceId))).toEqual([answer.traceId]);
  expect(trace.spans().find(({ name }) => name === CHAT).attributes).toMatchObject({
    'gen_ai.operation.name': 'chat',
    'gen_ai.request.model': 'test-model',
    'gen_ai.usage.input_tokens': expect.any(Number),
    'gen_ai.response.finish_reasons': ['tool_calls'],
  });
  await logged('A job ended', { chatId: chat.id, jobId: job.id, trace_id: trace.traceId });
  expect(task.requests[1].results, "the user's own registry").toEqual([[]]);
});

test("one trace goes through a pipeline's step, a peer and a library call", async () => {
  const asked = stage.play(calls('use_library'), 'Used.');
  const step = stage.play(calls('ask_agent', { agent: 'boss', task: asked.text }), 'Asked.');
  await server.request('PUT', '/v1/pipelines/p', { steps: [{ id: 'a', agent: 'asker', task: step.text }] });
  const trace = await traced([server], '/v1/pipelines/p/runs?wait=true', {});
  expect(await trace.paths(14)).toContain(
    [
      'POST /v1/pipelines/:name/runs > invoke_workflow p > request asker > invoke_agent asker > execute_tool ask_agent',
      `request boss > invoke_agent boss > execute_tool use_library > invoke_agent asker > ${CHAT}`,
    ].join(' > '),
  );
});

test('a trace goes on after a restart', async () => {
  const chat = await server.chat();
  const chore = stage.chore(hangs, { result: 1 });
  const trace = await traced([server], `${chat.path}/messages`, { text: stage.play(chore.call, 'Done.').text });
  await until(() => chore.runs[0]);
  await server.process.kill('SIGTERM');
  await server.start();
  const turn = `${MESSAGE} > invoke_agent boss`;
  const calls = [CHAT, CHAT, 'execute_tool work', 'execute_tool work'].map((name) => `${turn} > ${name}`);
  expect(await trace.paths(6)).toEqual([MESSAGE, turn, ...calls]);
  await logged('A turn ended', { chatId: chat.id, trace_id: trace.traceId });
});

test("at the debug level, Temporal can show a workflow's call stack", async () => {
  const chat = await server.chat();
  await chat.ask('Hello');
  const handle = (await server.temporal()).workflow.getHandle(chat.workflowId);
  expect(await handle.query('__stack_trace')).toMatch(/workflows.chat/);
});
