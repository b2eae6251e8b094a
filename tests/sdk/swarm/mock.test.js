import { once } from 'node:events';
import { MockOrchestrator } from 'evercrew/testing';
import { expect, test } from 'vitest';
import { answering, failureOf, join, newAgent } from './helpers.js';

test('it asks the one connected agent, serves it with the services given, and records what it sent', async () => {
  const mock = new MockOrchestrator({
    services: {
      llm: async ({ prompt }, { agentId }) => ({ text: `${agentId} said ${prompt}` }),
      storage: () => 'canned',
    },
  });
  const agent = await join(mock.getConnectionUrl(), {
    name: 'Poet',
    listener: answering(async (prompt) => (await agent.requestService('llm', { prompt })).text),
  });

  expect(await mock.sendAndWaitForResponse({ id: 'q', type: 'write', content: 'hi' })).toEqual({
    ...{ id: expect.any(String), timestamp: expect.any(Number) },
    ...{ type: 'answer', requestId: 'q', sender: 'Poet', content: 'Poet said hi' },
  });
  expect(mock.received).toMatchObject([{ type: 'service.request', content: { service: 'llm' } }, { type: 'answer' }]);
  expect(await agent.requestService('storage', { action: 'get', key: 'k' })).toBe('canned');
});

test('a service that is missing or throws is a failure', async () => {
  const storage = () => Promise.reject(Object.assign(new Error('The disk is full.'), { code: 'ENOSPC' }));
  const agent = await join(new MockOrchestrator({ services: { storage } }).getConnectionUrl());

  expect(await failureOf(agent.requestService('llm', { prompt: 'Hi' }))).toMatchObject({ code: 'NOT_FOUND' });
  expect(await failureOf(agent.requestService('storage'))).toMatchObject({
    code: 'ENOSPC',
    message: 'The disk is full.',
  });
});

test('among several agents its messages are routed like any other', async () => {
  const mock = new MockOrchestrator();
  const url = mock.getConnectionUrl();
  const adder = await join(url, { capabilities: ['add'], listener: answering(([a, b]) => a + b) });
  const other = await join(url);
  other.registerTaskHandler('greet', ({ who }) => `Hello, ${who}.`);

  expect((await mock.sendAndWaitForResponse({ type: 'add', content: [1, 2] })).content).toBe(3);
  expect(await mock.sendTask(other.id, { taskType: 'greet', who: 'you' })).toBe('Hello, you.');
  const byHand = { type: 'task.execute', recipient: other.id, content: { taskType: 'greet', who: 'me' } };
  expect((await mock.sendAndWaitForResponse(byHand)).content).toBe('Hello, me.');
  expect(await failureOf(mock.sendAndWaitForResponse({ type: 'fly' }))).toMatchObject({ code: 'AGENT_NOT_FOUND' });

  const requestId = mock.send({ type: 'sum', recipient: adder.id, content: [2, 2] });
  await expect.poll(() => mock.received.at(-1)).toMatchObject({ requestId, content: 4 });
});

test('closing it fails its open requests, and it takes no more connections', async () => {
  const mock = new MockOrchestrator();
  const agent = await join(mock.getConnectionUrl(), { heard: true });
  const asking = failureOf(mock.sendAndWaitForResponse({ type: 'ignored' }));
  await once(agent, 'message');
  mock.close();

  expect(await asking).toMatchObject({ code: 'CANCELLED' });
  expect(await failureOf(newAgent(mock.getConnectionUrl()).connect())).toMatchObject({ code: 'NOT_FOUND' });
});
