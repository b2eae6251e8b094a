import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { until } from '../../support/processes.js';
import { failureOf, fake, join, joinAsClient, newAgent } from './helpers.js';
import { startPuppet } from './puppet.js';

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
