import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { until } from '../support/processes.js';
import { failureOf, join, joinAsClient, newAgent, startPuppet } from './helpers.js';

function fake(...toFake) {
  vi.useFakeTimers({ toFake });
  onTestFinished(() => vi.useRealTimers());
}

function stubEnv(values) {
  for (const [name, value] of Object.entries(values)) vi.stubEnv(name, value);
  onTestFinished(() => vi.unstubAllEnvs());
}

describe('connecting', () => {
  test('the address and the token come from the environment, and a path prefix is kept', async () => {
    const puppet = await startPuppet();
    stubEnv({ EVERCREW_URL: `${puppet.url}/crew/`, EVERCREW_TOKEN: 'from-env' });
    const agent = await join(undefined, { capabilities: ['dig'] });
    await joinAsClient(puppet.url.replace('http', 'ws'), { token: 'given' });

    expect(puppet.upgrades.map(({ url, headers }) => [url, headers.authorization])).toEqual([
      ['/crew/swarm/agent', 'Bearer from-env'],
      ['/swarm/client', 'Bearer given'],
    ]);
    expect(puppet.registrations).toMatchObject([{ name: agent.id, capabilities: ['dig'], acks: true }]);
  });

  test("a child's environment wins over the options of the agent that it names, and of no other", async () => {
    const [parents, other] = [await startPuppet(), await startPuppet()];
    stubEnv({ EVERCREW_URL: parents.url, EVERCREW_AGENT_ID: 'a:b:7f', EVERCREW_AGENT_TOKEN: 'minted' });
    const child = await join(other.url, { name: 'a:b', security: { authToken: 'own' } });
    await join(other.url, { name: 'a', security: { authToken: 'own' } });

    expect([child.id, child.name]).toEqual(['a:b:7f', 'a:b']);
    expect([parents.registrations[0].name, parents.upgrades[0].headers.authorization]).toEqual([
      'a:b:7f',
      'Bearer minted',
    ]);
    expect([other.registrations[0].name, other.upgrades[0].headers.authorization]).toEqual(['a', 'Bearer own']);
  });

  test('a first connect() waits for a server that is starting, and connects once however often it is called', async () => {
    const puppet = await startPuppet();
    puppet.refusal = 503;
    const agent = newAgent(puppet.url, { connectTimeoutMs: Infinity });
    const connecting = Promise.all([agent.connect(), agent.connect()]);
    await until(() => puppet.upgrades.length >= 2);
    puppet.refusal = undefined;

    await connecting;
    await agent.connect();
    expect(puppet.registrations).toHaveLength(1);
  });

  test('it gives up on one that stays away, failing what waited, and can be called again', async () => {
    const puppet = await startPuppet();
    puppet.refusal = 503;
    const agent = newAgent(puppet.url, { connectTimeoutMs: 5000 });
    fake('setTimeout', 'clearTimeout');
    const failures = Promise.all([failureOf(agent.send({ type: 'early' })), failureOf(agent.connect())]);
    vi.advanceTimersByTime(5000);
    vi.useRealTimers();

    const failure = { code: 'UNAVAILABLE', message: expect.stringContaining(new URL(puppet.url).host) };
    expect(await failures).toMatchObject([failure, failure]);
    puppet.refusal = undefined;
    await agent.connect();
    expect(puppet.registrations).toHaveLength(1);
  });

  test.each([
    [401, 'UNAUTHORIZED'],
    [403, 'FORBIDDEN'],
    [404, 'NOT_FOUND'],
  ])('HTTP %i is not tried again', async (status, code) => {
    const puppet = await startPuppet();
    puppet.refusal = status;

    expect(await failureOf(newAgent(puppet.url).connect())).toMatchObject({ code });
    expect(puppet.upgrades).toHaveLength(1);
  });

  test('a refusal on reconnecting is an error event, and ends the trying', async () => {
    const puppet = await startPuppet();
    const agent = await join(puppet.url);
    const unstored = failureOf(agent.send({ type: 'note' }));
    puppet.objection = { error: 'That name is not yours.', code: 'FORBIDDEN' };
    puppet.drop();

    expect(await unstored).toMatchObject({ code: 'FORBIDDEN' });
    expect(agent.errors).toMatchObject([{ code: 'FORBIDDEN', message: 'That name is not yours.' }]);
    expect(await failureOf(agent.send({ type: 'note' }))).toMatchObject({ code: 'FORBIDDEN' });
  });

  test.each(['localhost:1', 'ftp://127.0.0.1:1', 'http://me:hunter2@127.0.0.1:1'])('%s is no address', async (url) => {
    const error = await failureOf(newAgent(url).connect());
    expect(error.code).toBe('SETUP');
    expect(error.message).not.toContain('hunter2');
  });

  test('pings keep a connection, and three silent beats replace it', async () => {
    const puppet = await startPuppet();
    fake('setInterval', 'clearInterval');
    const agent = await join(puppet.url);
    for (let beat = 0; beat < 5; beat++) {
      await puppet.ping();
      vi.advanceTimersByTime(10_000);
    }
    await puppet.ping();
    expect(puppet.registrations).toHaveLength(1);

    const back = new Promise((resolve) => agent.once('connected', resolve));
    vi.advanceTimersByTime(40_000);
    await back;
    expect(puppet.registrations).toHaveLength(2);
    expect(puppet.registrations[1].instance).toBe(puppet.registrations[0].instance);
  });
});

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

describe('disconnect()', () => {
  test('waits until what was sent is stored, closes normally, and refuses more until the next connect()', async () => {
    const puppet = await startPuppet();
    const agent = await join(puppet.url);
    const sending = agent.send({ type: 'note' });
    const asking = failureOf(agent.sendAndWaitForResponse({ type: 'ask' }));
    const leaving = agent.disconnect({ timeoutMs: 60_000 });
    puppet.store(await puppet.nth('note'), await puppet.nth('ask'));
    await leaving;

    expect(await sending).toBe(puppet.frames[0].id);
    expect(await asking).toMatchObject({ code: 'DISCONNECTED' });
    await expect.poll(() => puppet.closeCodes).toEqual([1000]);
    expect(await failureOf(agent.send({ type: 'note' }))).toMatchObject({ code: 'DISCONNECTED' });

    await agent.connect();
    agent.send({ type: 'back' });
    expect(await puppet.nth('back')).toBe(puppet.frames[2]);
  });

  test('ends a connect() that is still trying', async () => {
    const puppet = await startPuppet();
    puppet.refusal = 503;
    const agent = newAgent(puppet.url, { connectTimeoutMs: Infinity });
    const connecting = agent.connect();
    await agent.disconnect();

    expect(await failureOf(connecting)).toMatchObject({ code: 'DISCONNECTED' });
  });
});

test('a client creates its task again after a reconnection, under the same id', async () => {
  const puppet = await startPuppet();
  const client = await joinAsClient(puppet.url);
  const task = client.sendTask('Digger', { depth: 3 });
  const { id, content } = await puppet.nth('task.create');
  const created = { id, requestId: id, type: 'task.created', content: { taskId: content.taskId } };
  puppet.say(created);
  await puppet.reconnect(client);

  expect(await puppet.nth('task.create', 2)).toEqual(puppet.frames[0]);
  puppet.say(created);
  puppet.say({ id: 'fresh', type: 'task.result', content: { taskId: content.taskId, result: 'gold' } });
  expect(await task).toBe('gold');
});
