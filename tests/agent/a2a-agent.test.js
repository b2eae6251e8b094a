// An outside agent, served by the official A2A SDK, as a peer, a specialist and a pipeline's step.
import { once } from 'node:events';
import { AgentCard, Message, Task, TaskArtifactUpdateEvent, TaskStatusUpdateEvent } from '@a2a-js/sdk';
import { AgentEvent, DefaultRequestHandler, InMemoryTaskStore } from '@a2a-js/sdk/server';
import { jsonRpcHandler, UserBuilder } from '@a2a-js/sdk/server/express';
import { A2AAgent } from 'evercrew';
import { calls } from 'evercrew/testing';
import express from 'express';
import { afterAll, expect, test } from 'vitest';
import { ended, save } from '../support/pipelines.js';
import { filesHolding, until } from '../support/processes.js';
import { crash, PROTOCOL_CREW } from '../support/protocols.js';
import { sharedServer } from '../support/server.js';
import { gate } from '../support/stage.js';

/** What the outside agent does with each text. By default it echoes, in a plain message. */
const scripts = new Map();
const received = [];
const cancelled = [];
const credentials = new Set();
let isDown = false;

const executor = {
  async execute({ taskId, contextId, userMessage, task }, bus) {
    const message = Message.toJSON(userMessage);
    received.push(message);
    const said = (text) => ({ messageId: `m${received.length}`, role: 'ROLE_AGENT', contextId, parts: [{ text }] });
    const script = scripts.get(message.parts[0].text.split('\n')[0]);
    if (!script) return bus.publish(AgentEvent.message(Message.fromJSON(said(`Outside: ${message.parts[0].text}`))));
    bus.publish(
      AgentEvent.task(task ?? Task.fromJSON({ id: taskId, contextId, status: { state: 'TASK_STATE_WORKING' } })),
    );
    const { state = 'COMPLETED', text, parts } = await script(message);
    if (parts)
      bus.publish(
        AgentEvent.artifactUpdate(
          TaskArtifactUpdateEvent.fromJSON({ taskId, contextId, artifact: { artifactId: 'a', parts } }),
        ),
      );
    const status = { state: `TASK_STATE_${state}`, message: text && said(text) };
    bus.publish(AgentEvent.statusUpdate(TaskStatusUpdateEvent.fromJSON({ taskId, contextId, status })));
  },
  async cancelTask(taskId, bus) {
    cancelled.push(taskId);
    bus.publish(
      AgentEvent.statusUpdate(TaskStatusUpdateEvent.fromJSON({ taskId, status: { state: 'TASK_STATE_CANCELED' } })),
    );
  },
};

const app = express();
const listener = app.listen(0, '127.0.0.1');
await once(listener, 'listening');
afterAll(() => listener.close().closeAllConnections());
const origin = `http://127.0.0.1:${listener.address().port}`;
const card = {
  name: 'Outside',
  capabilities: {},
  supportedInterfaces: [{ url: `${origin}/rpc`, protocolBinding: 'JSONRPC', protocolVersion: '1.0' }],
};
const requestHandler = new DefaultRequestHandler(AgentCard.fromJSON(card), new InMemoryTaskStore(), executor);
let refusals = 0;
app.use(({ headers }, response, next) => {
  credentials.add(headers.authorization);
  return isDown ? ++refusals && response.sendStatus(503) : next();
});
app.get('/card', (_request, response) => response.json(card));
app.get('/report.txt', (_request, response) => response.send('Fetched'));
app.use('/rpc', jsonRpcHandler({ requestHandler, userBuilder: UserBuilder.noAuthentication }));

const server = await sharedServer({ ...PROTOCOL_CREW, env: { ...PROTOCOL_CREW.env, OUTSIDE_CARD: `${origin}/card` } });
const { stage } = server;

function script(act) {
  const text = `Task ${scripts.size}`;
  scripts.set(text, typeof act === 'function' ? act : () => act);
  return text;
}
const run = (task, more) => server.post('/v1/jobs?wait=true', { agent: 'outside', task, ...more });
const sendsOf = (text) => received.filter(({ parts }) => parts[0].text === text);

test('it is a peer and a step, and each user reaches it with their own credential', async () => {
  const chat = await server.chat({ agent: 'desk', user: 'ann' });
  const play = stage.play(calls('ask_agent', { agent: 'outside', task: 'Hello' }), ({ results }) => results[0]);
  expect((await chat.ask(play.text)).text).toBe('Outside: Hello');
  expect([...credentials]).toEqual(['Bearer key-of-ann']);

  const output = { type: 'object', properties: { total: { type: 'number' } }, required: ['total'] };
  const steps = [{ id: 'a', agent: 'outside', task: script({ parts: [{ data: { total: 3 } }] }), output }];
  await save(server, { name: 'outside', steps, output: '{{a.output.total}}' });
  expect(await ended(server, await server.post('/v1/pipelines/outside/runs', {}))).toMatchObject({
    status: 'completed',
    output: 3,
  });
  expect(await run('No JSON', { output })).toMatchObject({
    status: 'failed',
    error: expect.stringContaining('did not fit'),
  });
});

test('as a specialist it asks questions, and its files and long results come back whole', async () => {
  const chat = await server.chat({ agent: 'desk' });
  const task = script({ state: 'INPUT_REQUIRED', text: 'Which?' });
  await chat.ask(stage.play(calls('_sre_Worker_Dispatch', { task, agent: 'outside' }), 'Started.').text);
  await until(async () => (await chat.replies()).includes('News: Which?'));

  const long = 'word '.repeat(100_000).trim();
  const parts = [
    { text: long },
    { raw: btoa('Raw'), filename: 'raw.txt' },
    { url: `${origin}/report.txt`, filename: 'report.txt' },
    { url: 'http://127.0.0.1:9/far.txt' },
  ];
  const [{ id }] = (await server.get(`/v1/jobs?chat=${chat.id}`)).jobs;
  const file = await server.post('/v1/files?name=given.txt', 'Given');
  await server.post(`/v1/jobs/${id}/answer`, { answer: script({ parts }), files: [file.id] });
  const job = await server.job(id, 'completed');
  expect(job.result === `${long}\n\n[A link to file: http://127.0.0.1:9/far.txt]`).toBe(true);
  expect(job.files).toMatchObject([
    { name: 'raw.txt', size: 3 },
    { name: 'report.txt', size: 7 },
  ]);
  expect(received.at(-1)).toMatchObject({
    taskId: sendsOf(task)[0].taskId,
    parts: [{}, { raw: btoa('Given'), filename: 'given.txt' }],
  });
});

test('a chat with it keeps one context', async () => {
  const chat = await server.chat({ agent: 'outside' });
  expect((await chat.ask(script({ text: 'First.' }))).text).toBe('First.');
  expect((await chat.ask('Again')).text).toBe('Outside: Again');
  expect(received.at(-1).contextId).toBe(received.at(-2).contextId);
});

test('an answer that is edited after its task has ended starts a new task', async () => {
  const chat = await server.chat({ agent: 'outside' });
  await chat.ask(script({ state: 'INPUT_REQUIRED', text: 'Which?' }));
  await server.post(`/v1/chats/${chat.id}/messages?wait=true`, { text: script({ text: 'Done.' }), id: 'answer' });
  await server.post(`/v1/chats/${chat.id}/rewind`, { messageId: 'answer' });
  expect((await chat.ask('The other')).text).toBe('Outside: The other');
});

test('a task is sent once, through kill -9 here and an outage there, and a steer follows it', async () => {
  const { open, opened } = gate();
  const task = script(() => opened.then(() => ({ text: 'Done.' })));
  const { id } = await server.post('/v1/jobs', { agent: 'outside', task });
  await until(() => sendsOf(task).length > 0);
  isDown = true;
  await until(() => refusals > 0);
  await crash(server);
  await server.post(`/v1/jobs/${id}/steer`, { text: 'Shorter' });
  isDown = false;
  open();
  expect((await server.job(id, 'completed')).result).toBe('Outside: Shorter');
  expect([sendsOf(task).length, cancelled]).toEqual([1, []]);
});

test('cancelling its job cancels its task', async () => {
  const task = script(() => new Promise(() => {}));
  const { id } = await server.post('/v1/jobs', { agent: 'outside', task });
  await until(() => sendsOf(task).length > 0);
  await server.post(`/v1/jobs/${id}/cancel`, {});
  await until(() => cancelled.length === 1);
  expect(cancelled).toEqual([sendsOf(task)[0].taskId]);
});

test('a failure names its cause, and no credential is stored', async () => {
  const failed = await run(script({ state: 'FAILED', text: 'The key key-of-bob is wrong.' }), { user: 'bob' });
  expect(failed.error).toMatch(
    /^The outside agent "outside" gave no result\. Its task failed\.\s+The key \[redacted\] is wrong/,
  );
  expect((await run('Say key-of-bob', { user: 'nobody-else', agent: 'lost' })).error).toMatch(/card answered HTTP 404/);
  expect(filesHolding(server.folder.dataDir, 'key-of-ann')).toEqual([]);
});

test.each([
  [{ url: 'ftp://a' }, /http or https URL/],
  [{ url: 'http://a:b@127.0.0.1' }, /no password/],
  [{ url: origin, headers: { authorization: undefined } }, /authorization/],
  [{ url: origin, model: 'gpt-4o' }, /model/],
])('the options %j are refused', (options, problem) => {
  expect(() => new A2AAgent({ name: 'Refused', ...options })).toThrow(problem);
});
