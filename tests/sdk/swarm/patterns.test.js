// Each pattern runs against the real server and against the mock, so that the mock cannot drift.
import { once } from 'node:events';
import { MockOrchestrator } from 'evercrew/testing';
import { describe, expect, test } from 'vitest';
import { until } from '../../support/processes.js';
import { gate } from '../../support/stage.js';
import { answering, contents, failureOf, join, joinAsClient } from './helpers.js';
import { messages } from './patterns/messages.js';
import { requests } from './patterns/requests.js';
import { sealing } from './patterns/sealing.js';
import { services } from './patterns/services.js';
import { serve, startRelay } from './server.js';

const server = await serve();
const mock = new MockOrchestrator({ services: { llm: ({ prompt }) => ({ text: `Echo: ${prompt}` }) } });

describe.each([
  ['the server', server.url],
  ['the mock', mock.getConnectionUrl()],
])('on %s', (_, url) => {
  describe('messages', () => messages(url));
  describe('requests', () => requests(url));
  describe('services', () => services(url));
  describe('sealing', () => sealing(url));
});

describe('on the server alone', () => {
  test("the model gets a request's settings, and a prompt that is no text as JSON", async () => {
    const agent = await join(server.url);
    const result = await agent.requestService('llm', { prompt: { rows: 2 }, temperature: 0.3, model: 'chosen' });

    expect(result).toMatchObject({ text: 'Echo: {"rows":2}', model: 'chosen' });
    expect(server.model.requests.at(-1).body).toMatchObject({ model: 'chosen', temperature: 0.3 });
  });

  test('a task cannot be slipped in as a reply, nor a reserved type through the agent service', async () => {
    const [writer, reader] = [await join(server.url), await join(server.url)];
    const requestId = await writer.send({ type: 'note', recipient: reader.id });
    const message = { type: 'swarm.cancel', content: {} };
    const byService = reader.requestService('agent', { action: 'send', agentId: writer.id, message });

    expect(await failureOf(byService)).toMatchObject({ code: 'FORBIDDEN' });
    expect(await failureOf(reader.send({ type: 'task.execute', requestId }))).toMatchObject({ code: 'FORBIDDEN' });
  });

  test('cancelling a task aborts its handler, and the handler of the task that it asked for', async () => {
    const [front, back, client] = [await join(server.url), await join(server.url), await joinAsClient(server.url)];
    const signals = [];
    front.registerDefaultTaskHandler((_, { signal }) => signals.push(signal) && front.requestAgentTask(back.id, {}));
    back.registerDefaultTaskHandler((_, { signal }) => signals.push(signal) && once(signal, 'abort'));
    const task = failureOf(client.sendTask(front.id, {}, { taskId: 'unwanted' }));
    await until(() => signals.length === 2);
    await fetch(`${server.url}/v1/tasks/unwanted/cancel`, { method: 'POST' });

    expect(await task).toMatchObject({ code: 'CANCELLED' });
    await expect.poll(() => signals.map(({ aborted }) => aborted)).toEqual([true, true]);
  });

  test('a request with an id of its own outlives its caller, whose next life gets the outcome', async () => {
    const work = gate();
    const [first, callee] = [
      await join(server.url),
      await join(server.url, { listener: answering(() => work.opened) }),
    ];
    const message = { id: 'order-1', type: 'order', recipient: callee.id };
    const abandoned = failureOf(first.sendAndWaitForResponse(message));
    await until(() => callee.heard.length === 1);
    await first.disconnect();
    work.open('shipped');

    expect(await abandoned).toMatchObject({ code: 'DISCONNECTED' });
    const second = await join(server.url, { name: first.name });
    expect(await second.sendAndWaitForResponse(message)).toMatchObject({ content: 'shipped' });
    expect(callee.heard).toHaveLength(1);
  });

  test('thousands of sends in flight arrive once and in order, across a cut connection', async () => {
    const relay = await startRelay(server.url);
    const [writer, reader] = [await join(relay.url), await join(relay.url, { heard: true })];
    const numbers = Array.from({ length: 3000 }, (_, n) => n);
    const sends = numbers.map((content) => writer.send({ type: 'count', recipient: reader.id, content }));
    await once(reader, 'message');
    relay.cut();
    relay.restore();
    await Promise.all(sends);
    await writer.send({ type: 'count', recipient: reader.id, content: 'last' });
    await until(() => reader.heard.at(-1).content === 'last');

    expect(contents(reader.heard)).toEqual([...numbers, 'last']);
  });

  test('work that ends while everyone is cut off is done once, and its result arrives', async () => {
    const relay = await startRelay(server.url);
    const [caller, callee, client] = [await join(relay.url), await join(relay.url), await joinAsClient(relay.url)];
    const [work, runs] = [gate(), []];
    callee.registerDefaultTaskHandler(({ data }) => runs.push(data) && work.opened);
    const results = Promise.all([
      caller.requestAgentTask(callee.id, 'a', 90_000),
      client.sendTask(callee.id, 'b', 90_000),
    ]);
    await until(() => runs.length === 2);
    relay.cut();
    await once(callee, 'disconnected');
    work.open('done');
    relay.restore();

    expect(await results).toEqual(['done', 'done']);
    expect(runs.sort()).toEqual(['a', 'b']);
  });
});
