import { existsSync } from 'node:fs';
import { Agent, Model } from 'evercrew';
import { scriptedModel, testRuntime } from 'evercrew/testing';
import { expect, onTestFinished, test } from 'vitest';

async function post(script, ...bodies) {
  const model = await scriptedModel(script);
  onTestFinished(() => model.close());
  const statuses = [];
  for (const body of bodies) {
    const response = await fetch(`${model.baseURL}/chat/completions`, { method: 'POST', body: JSON.stringify(body) });
    await response.text();
    statuses.push(response.status);
  }
  return { verify: model.verify, statuses };
}
const hello = { messages: [{ role: 'user', content: 'Hello' }] };

test('the scripted model objects to a call too many or too few, a step that throws, and a malformed request', async () => {
  expect((await post(['One'], hello)).verify).not.toThrow();
  const tooMany = await post(['One'], hello, hello);
  expect(tooMany.statuses).toEqual([200, 400]);
  expect(tooMany.verify).toThrow('a call too many, from a chat whose last message was "Hello"');
  expect((await post({ chat: ['One'], worker: ['Two'] }, hello)).verify).toThrow(
    'the worker script has 1 of its steps left',
  );
  expect((await post([() => expect(1, 'in a step').toBe(2)], hello)).verify).toThrow('in a step');

  const open = { role: 'assistant', content: null, tool_calls: [{ id: 'c1' }] };
  expect((await post(['One'], { messages: [open, ...hello.messages] })).verify).toThrow('The call c1 has no result');
  expect((await post(['One'], { ...hello, tools: [] })).verify).toThrow('tools is empty');
});

test("one agent runs in each test's own runtime, on its scripted model, and closing checks the script", async () => {
  const agent = new Agent({ name: 'Shared', model: Model.OpenAI('real', { baseURL: 'http://127.0.0.1:1/v1' }) });
  const first = await testRuntime(['One']);
  expect(await agent.chat('same').prompt('Hello')).toBe('One');
  await first.close();
  expect(existsSync(first.dataDir)).toBe(false);

  const second = await testRuntime(['Two', 'Unused']);
  expect(await agent.chat('same').prompt('Hello')).toBe('Two');
  expect(second.model.requests[0].messages).toHaveLength(1);
  await expect(second.close()).rejects.toThrow('too few calls');
});
