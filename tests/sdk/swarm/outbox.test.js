import { describe, expect, test, vi } from 'vitest';
import { failureOf, fake, join, newAgent } from './helpers.js';
import { startPuppet } from './puppet.js';

describe('the outbox', () => {
  test('what is sent before connect() goes out in order, and again until it is stored', async () => {
    const puppet = await startPuppet();
    const agent = newAgent(puppet.url);
    const content = { n: 1 };
    const sends = [content, { n: 2 }, { n: 3 }].map((content) => agent.send({ type: 'note', content }));
    content.n = 'changed later';
    await agent.connect();
    await puppet.nth('note', 3);
    puppet.store(puppet.frames[0]);
    expect(await sends[0]).toBe(puppet.frames[0].id);

    await puppet.reconnect(agent);
    await puppet.nth('note', 5);
    expect(puppet.frames.map((frame) => frame.content.n)).toEqual([1, 2, 3, 2, 3]);
    expect(puppet.frames.slice(3)).toEqual(puppet.frames.slice(1, 3));
    puppet.store(...puppet.frames.slice(3));
    expect(await Promise.all(sends)).toEqual(puppet.frames.slice(0, 3).map(({ id }) => id));
  });

  test('a stored request is sent again on the next connection, and gets its outcome there', async () => {
    const puppet = await startPuppet();
    const agent = await join(puppet.url, { heard: true });
    const asking = agent.sendAndWaitForResponse({ type: 'ask' }, { timeout: 60_000, retries: 2, retryDelay: 5 });
    puppet.store(await puppet.nth('ask'));
    await puppet.reconnect(agent);
    const again = await puppet.nth('ask', 2);
    puppet.settle(again, { type: 'answer', content: 42 });

    expect(again).toEqual(puppet.frames[0]);
    expect(again.$swarm.request).toEqual({ timeoutMs: 60_000, retries: 2, retryDelayMs: 5 });
    expect(await asking).toEqual({ type: 'answer', content: 42, requestId: again.id });
    expect(agent.heard).toEqual([]);
  });

  test('with no server, a request times out after its whole allowance, and is then never sent', async () => {
    const puppet = await startPuppet();
    const agent = newAgent(puppet.url);
    fake('setTimeout', 'clearTimeout');
    const ended = [];
    const watch = (name, request) => request.catch(({ code }) => ended.push(`${name} ${code}`));
    watch('retried', agent.sendAndWaitForResponse({ type: 'ask' }, { timeout: 10_000, retries: 2, retryDelay: 5000 }));
    watch('llm', agent.requestService('llm', { prompt: 'Hi' }));
    watch('month', agent.sendAndWaitForResponse({ type: 'patient' }, 30 * 24 * 3600_000));

    await vi.advanceTimersByTimeAsync(40_000);
    expect(ended).toEqual([]);
    await vi.advanceTimersByTimeAsync(5000);
    expect(ended).toEqual(['retried TIMEOUT']);
    await vi.advanceTimersByTimeAsync(600_000);
    expect(ended).toEqual(['retried TIMEOUT', 'llm TIMEOUT']);

    vi.useRealTimers();
    await agent.connect();
    await puppet.nth('patient');
    expect(puppet.frames).toHaveLength(1);
  });

  test('a timeout asks about connect() only if the agent has never been connected', async () => {
    const puppet = await startPuppet();
    const agents = [newAgent(puppet.url), await join(puppet.url)];
    fake('setTimeout', 'clearTimeout');
    const failures = agents.map((agent) => failureOf(agent.sendAndWaitForResponse({ type: 'ask' }, 100)));

    await vi.advanceTimersByTimeAsync(5000);
    expect((await Promise.all(failures)).map(({ message }) => message)).toEqual([
      'No answer came within 100 ms. The server is not connected. Has connect() been called?',
      'No answer came within 100 ms.',
    ]);
  });

  test('a connected server, whose timers run late, is given time for all its attempts, but not for ever', async () => {
    const puppet = await startPuppet();
    const agent = await join(puppet.url);
    fake('setTimeout', 'clearTimeout');
    let code;
    agent.sendAndWaitForResponse({ type: 'ask' }, { timeout: 100, retries: 3, retryDelay: 10 }).catch((error) => {
      code = error.code;
    });

    await vi.advanceTimersByTimeAsync(8000);
    expect(code).toBeUndefined();
    await vi.advanceTimersByTimeAsync(8000);
    expect(code).toBe('TIMEOUT');
  });

  test('a full outbox refuses more, but for replies, and has room again once the server catches up', async () => {
    const puppet = await startPuppet();
    const agent = await join(puppet.url, { maxOutbox: 2 });
    agent.registerDefaultTaskHandler(() => 'done');
    const first = agent.send({ type: 'note' });
    agent.send({ type: 'note' });
    expect(await failureOf(agent.send({ type: 'note' }))).toMatchObject({ code: 'OUTBOX_FULL' });

    puppet.say({ id: 't', type: 'task.execute', content: { taskId: 't' }, $swarm: { seq: 1, attempt: 1 } });
    puppet.store(await puppet.nth('task.result'), await puppet.nth('note'));
    await first;
    agent.send({ type: 'note', content: 'fits' });
    expect(await puppet.nth('note', 3)).toMatchObject({ content: 'fits' });
  });

  test.each([
    ['plain', {}, 'é'.repeat(1100)],
    ['signed', { signMessages: true }, '"'.repeat(600)],
    ['sealed', { encryptionKey: 'key' }, 'x'.repeat(1600)],
  ])('a %s frame over the limit is never sent, and holds nothing up', async (_, security, content) => {
    const puppet = await startPuppet({ maxFrameBytes: 2000 });
    const agent = newAgent(puppet.url, { security });
    const early = failureOf(agent.send({ type: 'big', content }));
    await agent.connect();
    const late = failureOf(agent.send({ type: 'big', content }));
    agent.send({ type: 'small' });

    expect([await early, await late]).toMatchObject([{ code: 'TOO_LARGE' }, { code: 'TOO_LARGE' }]);
    await puppet.nth('small');
    expect(puppet.frames).toHaveLength(1);
  });

  test('a frame that gets the connection closed for its size is not sent again', async () => {
    const puppet = await startPuppet({ maxPayload: 2000 });
    const agent = await join(puppet.url);
    const big = failureOf(agent.send({ type: 'big', content: 'x'.repeat(3000) }));
    agent.send({ type: 'small' });

    expect(await big).toMatchObject({ code: 'TOO_LARGE' });
    await puppet.nth('small');
    expect(puppet.registrations).toHaveLength(2);
  });

  test('a refusal is an error event only if nothing awaits the send', async () => {
    const puppet = await startPuppet();
    const agent = await join(puppet.url);
    const awaited = failureOf(agent.send({ type: 'note' }));
    agent.send({ type: 'note' });
    for (const n of [1, 2]) {
      puppet.settle(await puppet.nth('note', n), {
        type: 'error',
        content: { error: `No ${n}.`, code: 'MAILBOX_FULL' },
      });
    }

    expect(await awaited).toMatchObject({ name: 'SwarmError', code: 'MAILBOX_FULL', message: 'No 1.' });
    await expect.poll(() => agent.errors.map(({ message }) => message)).toEqual(['No 2.']);
  });
});
