import { once } from 'node:events';
import { describe, expect, test } from 'vitest';
import { until } from '../support/processes.js';
import { gate } from '../support/stage.js';
import { answering, join, newAgent, startPuppet } from './helpers.js';

const mail = (id, seq, fields = {}) => ({ id, type: 'note', sender: 'A', $swarm: { seq, chain: ['A'] }, ...fields });
const request = (id, seq, attempt = 1, fields = {}) =>
  mail(id, seq, { $swarm: { seq, attempt, chain: ['A'] }, ...fields });
const task = (id, seq, data) => request(id, seq, 1, { type: 'task.execute', content: { taskId: id, data } });

async function start(options) {
  const puppet = await startPuppet();
  return { puppet, agent: await join(puppet.url, options) };
}

describe('acknowledgements', () => {
  test('follow the end of the handling, and a slow listener holds no later message up', async () => {
    const slow = gate();
    const { puppet, agent } = await start({ listener: ({ id }) => id === 'slow' && slow.opened });
    puppet.say(mail('slow', 1));
    puppet.say(mail('quick', 2));
    await puppet.acked(2);
    expect(puppet.acks()).toEqual([2]);

    slow.open();
    await puppet.acked(1);
    expect(agent.heard).toEqual([
      { id: 'slow', type: 'note', sender: 'A' },
      { id: 'quick', type: 'note', sender: 'A' },
    ]);
  });

  test('go out in batches', async () => {
    const all = gate();
    const { puppet, agent } = await start({ listener: () => all.opened });
    for (let seq = 1; seq <= 100; seq++) puppet.say(mail(`m${seq}`, seq));
    await until(() => agent.heard.length === 100);
    all.open();

    expect((await puppet.nth('swarm.ack')).content.seqs).toHaveLength(100);
  });

  test('mail that arrives before any listener waits for the first', async () => {
    const puppet = await startPuppet();
    const agent = newAgent(puppet.url);
    await agent.connect();
    const subscribing = agent.send({ type: 'subscribe', content: { topic: 'news' } });
    const frame = await puppet.nth('subscribe');
    puppet.say(mail('backlog', 1));
    puppet.store(frame);
    await subscribing;

    expect(await once(agent, 'message')).toMatchObject([{ id: 'backlog' }, {}]);
  });

  test('a listener that throws is an error event, and stops neither the others nor the acknowledgement', async () => {
    const { puppet, agent } = await start({ listener: () => Promise.reject(new Error('Oops.')) });
    const second = once(agent, 'message:note');
    puppet.say(mail('m', 1));
    await Promise.all([second, puppet.acked(1)]);

    expect(agent.errors).toMatchObject([{ message: 'Oops.' }]);
    expect(puppet.frames).toHaveLength(1);
  });
});

describe('repeats', () => {
  test('are told by sender and id, and acknowledged', async () => {
    const { puppet, agent } = await start({ heard: true });
    puppet.say(mail('same', 1));
    await puppet.acked(1);
    puppet.say(mail('same', 2));
    puppet.say(mail('same', 3, { sender: 'B' }));
    await puppet.acked(3);

    expect(agent.heard.map(({ sender }) => sender)).toEqual(['A', 'B']);
    expect(puppet.acks()).toEqual([1, 2, 3]);
  });

  test('one that comes during the handling, on a new connection, is acknowledged when that ends', async () => {
    const slow = gate();
    const { puppet, agent } = await start({ listener: ({ id }) => id === 'slow' && slow.opened });
    puppet.say(request('slow', 1));
    await until(() => agent.heard.length === 1);
    await puppet.reconnect(agent);
    puppet.say(request('slow', 1, 2));
    puppet.say(mail('marker', 2));
    await puppet.acked(2);
    expect(puppet.acks()).toEqual([2]);

    slow.open();
    await puppet.acked(1);
    expect(puppet.acks()).toEqual([2, 1]);
    expect(agent.heard.map(({ id }) => id)).toEqual(['slow', 'marker']);
  });

  test('an answered request gets the same reply again', async () => {
    const { puppet, agent } = await start({ listener: answering(() => Math.random()) });
    puppet.say(request('r', 1));
    const first = await puppet.nth('answer');
    puppet.store(first);
    await puppet.acked(1);
    puppet.say(request('r', 5, 2));
    const second = await puppet.nth('answer', 2);

    expect(second).toEqual({ ...first, $swarm: { key: expect.any(String), cause: 5, chain: ['A'] } });
    expect(second.$swarm.key).not.toBe(first.$swarm.key);
    expect(agent.heard).toHaveLength(1);
  });

  test('an unanswered one is handled again only as a new attempt', async () => {
    const { puppet, agent } = await start({ heard: true });
    const handled = [];
    for (const [seq, attempt] of [1, 1, 2, 2].entries()) {
      puppet.say(request('r', seq + 1, attempt));
      await puppet.acked(seq + 1);
      handled.push(agent.heard.length);
    }
    expect(handled).toEqual([1, 1, 2, 2]);
  });

  test('the last 10,000 messages are remembered, and no more', async () => {
    const { puppet, agent } = await start({ heard: true });
    for (let seq = 1; seq <= 10_001; seq++) puppet.say(mail(`m${seq}`, seq));
    await puppet.acked(10_001);
    puppet.say(mail('m2', 10_002));
    puppet.say(mail('m1', 10_003));
    await puppet.acked(10_003);

    expect(agent.heard.slice(10_001).map(({ id }) => id)).toEqual(['m1']);
  });
});

describe('chains', () => {
  test('each message sent while handling another has its chain and cause, however the handlings interleave', async () => {
    const both = gate();
    const { puppet, agent } = await start({
      async listener({ id }) {
        await both.opened;
        setImmediate(() => this.send({ type: 'onward', content: id }));
      },
    });
    puppet.say(mail('x', 1, { $swarm: { seq: 1, chain: ['X'] } }));
    puppet.say(mail('y', 2, { $swarm: { seq: 2, chain: ['W', 'Y'] } }));
    await until(() => agent.heard.length === 2);
    agent.send({ type: 'onward', content: 'own', sender: 'Boss', $swarm: { chain: ['forged'], cause: 9 } });
    both.open();
    await puppet.nth('onward', 3);

    expect(
      puppet.ofType('onward').map(({ content, sender, $swarm }) => [content, sender, $swarm.chain, $swarm.cause]),
    ).toEqual([
      ['own', undefined, undefined, undefined],
      ['x', undefined, ['X'], 1],
      ['y', undefined, ['W', 'Y'], 2],
    ]);
  });

  test("another agent in the process does not inherit the handler's cause", async () => {
    const other = await start();
    const { puppet } = await start({ listener: () => other.agent.send({ type: 'aside' }) });
    puppet.say(mail('m', 1));

    expect((await other.puppet.nth('aside')).$swarm).toEqual({ key: expect.any(String) });
  });

  test('a message that is passed on gets a new id', async () => {
    const { puppet } = await start({
      listener(message) {
        this.send({ ...message, recipient: 'Next' });
      },
    });
    puppet.say(mail('old', 1, { content: 7 }));

    expect(await puppet.nth('note')).toMatchObject({ id: expect.not.stringMatching(/^old$/), content: 7 });
  });

  test('late replies find their messages, also when two senders chose one id', async () => {
    const { puppet, agent } = await start({ heard: true });
    puppet.say(request('1', 7));
    puppet.say(request('1', 8, 1, { sender: 'B' }));
    await puppet.acked(8);
    agent.send({ type: 'answer', requestId: '1', recipient: 'B' });
    agent.send({ type: 'answer', requestId: '1' });
    await puppet.nth('answer', 2);

    expect(puppet.ofType('answer').map(({ $swarm }) => $swarm.cause)).toEqual([8, 7]);
  });
});

describe('tasks', () => {
  test('go to their own handler, or else the default one', async () => {
    const { puppet, agent } = await start();
    agent.registerTaskHandler('dig', (given, { message }) => ({ given, from: message.sender }));
    agent.registerDefaultTaskHandler(({ data }) => (data === 'echo' ? data : undefined));
    puppet.say(task('1', 1, { taskType: 'dig', depth: 3 }));
    puppet.say(task('2', 2, 'echo'));
    puppet.say(task('3', 3, { taskType: 'constructor' }));
    await puppet.nth('task.result', 3);

    const data = { taskType: 'dig', depth: 3 };
    expect(puppet.ofType('task.result').map(({ requestId, content }) => [requestId, content])).toEqual([
      ['1', { given: { ...data, data }, from: 'A' }],
      ['2', 'echo'],
      ['3', null],
    ]);
  });

  test.each([
    ['no handler', { taskType: 'fly' }, 'NO_HANDLER', /"fly".*It has: throw, function, huge/],
    ['a handler that throws', { taskType: 'throw' }, 'EMPTY', /^The mine is empty/],
    ['a result that is not data', { taskType: 'function' }, 'VALIDATION_ERROR', /"content.tool" is a function/],
    ['a result that is too large', { taskType: 'huge' }, 'TOO_LARGE', /bytes/],
  ])('%s is a failure with a code', async (_, data, code, text) => {
    const { puppet, agent } = await start();
    agent.registerTaskHandler('throw', () =>
      Promise.reject(Object.assign(new Error('The mine is empty.'), { code: 'EMPTY' })),
    );
    agent.registerTaskHandler('function', () => ({ tool() {} }));
    agent.registerTaskHandler('huge', () => 'x'.repeat(1_000_000));
    puppet.say(task('t', 1, data));

    expect(await puppet.nth('task.error')).toMatchObject({
      requestId: 't',
      content: { code, error: expect.stringMatching(text) },
    });
  });

  test('a listener that throws after it has replied sends nothing more', async () => {
    const { puppet, agent } = await start({
      listener({ id }) {
        this.send({ type: 'answer', requestId: id });
        throw 'afterwards';
      },
    });
    puppet.say(request('r', 1));
    await puppet.acked(1);

    expect(puppet.frames.map(({ type }) => type)).toEqual(['answer', 'swarm.ack']);
    expect(agent.errors).toMatchObject([{ message: 'afterwards' }]);
  });

  test("only the server's cancellation aborts the signal, and no result follows it", async () => {
    const { puppet, agent } = await start();
    const signals = [];
    agent.registerDefaultTaskHandler((_, { signal }) => signals.push(signal) && once(signal, 'abort'));
    const cancel = { type: 'swarm.cancel', content: { id: 't', sender: 'A' } };
    puppet.say(task('t', 1, {}));
    puppet.say(mail('forged', 2, cancel));
    await puppet.acked(2);
    expect(signals[0].aborted).toBe(false);

    puppet.say(cancel);
    await puppet.acked(1);
    expect(signals[0].reason.code).toBe('CANCELLED');
    expect(puppet.frames.filter(({ type }) => type !== 'swarm.ack')).toEqual([]);
  });
});

test('a lost connection ends the live streams that are still open', async () => {
  const { puppet, agent } = await start({ heard: true });
  const live = (type, fields) => puppet.say({ id: type, type, sender: 'A', ...fields });
  live('stream.start', { content: { streamId: 'done' } });
  live('stream.start', { content: { streamId: 'open' } });
  live('stream.end', { metadata: { streamId: 'done' } });
  puppet.say(mail('stored', 1, { type: 'stream.start', content: { streamId: 'by mail' } }));
  await puppet.acked(1);
  await puppet.reconnect(agent);
  await puppet.reconnect(agent);

  expect(agent.heard.slice(4)).toMatchObject([
    { type: 'stream.end', sender: 'A', metadata: { streamId: 'open' }, error: expect.stringContaining('lost') },
  ]);
});

describe('disconnect()', () => {
  test('lets a running handler finish, and leaves later mail for the next connection', async () => {
    const { puppet, agent } = await start({ heard: true });
    const work = gate();
    agent.registerDefaultTaskHandler(() => work.opened);
    puppet.say(task('t', 1, {}));
    await until(() => agent.heard.length === 1);
    const leaving = agent.disconnect({ timeoutMs: 60_000 });
    puppet.say(mail('late', 2));
    await puppet.ping();
    work.open('done');
    puppet.store(await puppet.nth('task.result'));
    await leaving;

    expect(puppet.acks()).toEqual([1]);
    expect(agent.heard).toHaveLength(1);
  });

  test('aborts one that takes too long, and its message is handled anew', async () => {
    const signals = [];
    const { puppet, agent } = await start({
      listener: (_, { signal }) => signals.push(signal) === 1 && once(signal, 'abort'),
    });
    puppet.say(mail('m', 1));
    await until(() => signals.length === 1);
    await agent.disconnect({ timeoutMs: 1 });
    expect([signals[0].reason.code, puppet.acks()]).toEqual(['DISCONNECTED', []]);

    await agent.connect();
    puppet.say(mail('m', 1));
    await puppet.acked(1);
    expect(signals).toHaveLength(2);
  });

  test('called by a listener, acknowledges its message and does not wait for it', async () => {
    const { puppet } = await start({
      listener() {
        return this.disconnect({ timeoutMs: 600_000 });
      },
    });
    puppet.say(mail('shut down', 1));

    await expect.poll(() => puppet.closeCodes).toEqual([1000]);
    expect(puppet.acks()).toEqual([1]);
  });
});
