import { expect, test } from 'vitest';
import { answering, contents, failureOf, hears, join, joinAsClient } from '../helpers.js';

export function sealing(url) {
  const security = { encryptionKey: 'shared', signMessages: true };

  test('agents with one key talk on every route', async () => {
    const [caller, callee] = [await join(url, { security }), await join(url, { security, heard: true })];
    callee.on(
      'message:double',
      answering((n) => n * 2),
    );
    callee.registerTaskHandler('double', ({ n, data }) => n + data.n);
    const message = { type: 'double', content: 4 };

    expect(await caller.sendAndWaitForResponse({ ...message, recipient: callee.id })).toMatchObject({ content: 8 });
    expect(await caller.requestAgentTask(callee.id, { taskType: 'double', n: 4 })).toBe(8);
    expect(await caller.requestService('agent', { agentName: callee.id, message })).toMatchObject({ content: 8 });
    const content = { targetAgent: callee.id, taskData: { taskType: 'double', n: 4 } };
    expect(await caller.sendAndWaitForResponse({ type: 'agent.request', content })).toMatchObject({
      content: { result: 8 },
    });

    await caller.send({ type: 'stream.start', content: { streamId: 'secret' } });
    await caller.send({ type: 'stream.data', content: 'drop', metadata: { streamId: 'secret' } });
    await caller.send({ type: 'stream.end', metadata: { streamId: 'secret' } });
    expect(contents(await hears(callee, 7)).slice(4)).toEqual([{ streamId: 'secret' }, 'drop', null]);
  });

  test('a sealed failure reaches the caller with its text and code', async () => {
    const [caller, callee] = [await join(url, { security }), await join(url, { security })];
    callee.registerTaskHandler('throw', () => Promise.reject(Object.assign(new Error('Locked.'), { code: 'LOCKED' })));
    callee.registerTaskHandler('return', () => ({ error: 'Jammed.' }));
    const ask = (taskType) => failureOf(caller.requestAgentTask(callee.id, { taskType }));

    expect(await ask('throw')).toMatchObject({ message: 'Locked.', code: 'LOCKED' });
    expect(await ask('return')).toMatchObject({ message: 'Jammed.', code: 'AGENT_ERROR' });
  });

  test('an agent with a key answers a plain request in plain', async () => {
    const callee = await join(url, { security });
    callee.registerDefaultTaskHandler(() => 'readable');

    expect(await (await joinAsClient(url)).sendTask(callee.id, {})).toBe('readable');
    expect(await (await join(url)).requestAgentTask(callee.id, {})).toBe('readable');
  });

  test.each([
    ['a wrong key', 'other', /not with its recipient's security.encryptionKey/],
    ['no key', undefined, /has no security.encryptionKey/],
  ])('%s is an error at both ends', async (_, encryptionKey, text) => {
    const [caller, callee] = [
      await join(url, { security }),
      await join(url, { security: { encryptionKey }, heard: true }),
    ];
    const failure = { code: 'DECRYPTION_FAILED', message: expect.stringMatching(text) };

    expect(await failureOf(caller.sendAndWaitForResponse({ type: 'psst', recipient: callee.id }))).toMatchObject(
      failure,
    );
    expect(await failureOf(caller.requestAgentTask(callee.id, {}))).toMatchObject(failure);
    expect([callee.errors, callee.heard]).toMatchObject([[failure, failure], []]);
  });
}
