import { once } from 'node:events';
import { Agent, createApi } from 'evercrew';
import { Orchestrator, Agent as SwarmAgent, SwarmClient } from 'evercrew/swarm';
import { fails, MockOrchestrator, scriptedModel, testRuntime } from 'evercrew/testing';
import express from 'express';
import { expect, onTestFinished, test, vi } from 'vitest';
import { agentOn } from '../../support/library.js';

function recordWarnings() {
  const spy = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => spy.mockRestore());
  return () => spy.mock.calls.map(([message]) => message);
}

test('an option that has no effect gets one warning, and the call goes ahead', async () => {
  const warnings = recordWarnings();
  const runtime = await testRuntime(() => 'Fine.', { limit: {}, limits: { maxStepz: 1 } });
  onTestFinished(() => runtime.close());
  const agent = new Agent({ name: 'Lenient', model: 'm' });
  const chat = agent.chat('c');
  for (const options of [{ images: [] }, { images: [], unset: undefined, signal: null }, 0, null, { signal: true }])
    expect(await chat.prompt('Hi', options)).toBe('Fine.');
  expect(await agent.prompt('Hi', { context: 1, contxt: 1 })).toBe('Fine.');
  agent.chat({ id: 'c', persistent: true });
  const job = await agent.jobs.dispatch('Task', { agent: 'other' });
  expect(await agent.jobs.list({ limit: 5 })).toMatchObject([{ id: job.id }]);
  expect(await agent.jobs.list({ chatId: 'c' })).toEqual([]);
  expect(await agent.approvals.list({ jobId: job.id, agent: 'other' })).toEqual([]);
  new MockOrchestrator({ service: {} }).close();
  await (await scriptedModel({ workers: () => 'Never.' })).close();
  fails(429, 'Slow down.', { retryAfter: 1 });

  expect(warnings().map((message) => /^(.*) ignores (?:the option )?"(.*?)"/.exec(message).slice(1))).toEqual([
    ['testRuntime()', 'limit'],
    ['testRuntime({ limits })', 'maxStepz'],
    ['chat.prompt()', 'images'],
    ['chat.prompt()', 'signal'],
    ['agent.prompt()', 'contxt'],
    ['agent.chat()', 'persistent'],
    ['jobs.dispatch()', 'agent'],
    ['jobs.list()', 'limit'],
    ['approvals.list()', 'agent'],
    ['MockOrchestrator', 'service'],
    ['scriptedModel()', 'workers'],
    ['fails()', 'retryAfter'],
  ]);
});

test("the swarm's classes warn too, but not of a subclass's own options", async () => {
  const warnings = recordWarnings();
  new (class extends SwarmAgent {})({ name: 'Sub', own: 1 });
  await new SwarmAgent({ name: 'Plain', token: 't' }).disconnect({ timeout: 1 });
  new SwarmClient({ url: 'u' });
  new Orchestrator({ maxOutbox: 1 });
  expect(warnings().map((message) => message.split('"')[1])).toEqual(['token', 'timeout', 'url', 'maxOutbox']);
});

test("a number that the application's own body parser may have rounded is reported", async () => {
  const warnings = recordWarnings();
  const { agent } = await agentOn([]);
  const server = express()
    .use(express.json(), createApi({ agents: [agent], auth: false }))
    .listen(0, '127.0.0.1');
  onTestFinished(() => server.close().closeAllConnections());
  await once(server, 'listening');
  const response = await fetch(`http://127.0.0.1:${server.address().port}/v1/chats`, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: `{"agent":"${agent.id}","context":{"small":1,"ids":[1234567890123456789]}}`,
  });

  expect(response.headers.get('evercrew-rounded')).toBe('body.context.ids[]');
  // As a text, the rounded digits would pass for exact ones.
  expect((await response.json()).context.ids[0]).toBeTypeOf('number');
  expect(warnings()).toEqual([expect.stringContaining('before the parser')]);
});
