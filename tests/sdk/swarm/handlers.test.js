import { once } from 'node:events';
import { describe, expect, test } from 'vitest';
import { until } from '../../support/processes.js';
import { gate } from '../../support/stage.js';
import { mail, request, startWithAgent, task } from './puppet.js';

describe('tasks', () => {
  test('go to their own handler, or else the default one', async () => {
    const { puppet, agent } = await startWithAgent();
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
    const { puppet, agent } = await startWithAgent();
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
    const { puppet, agent } = await startWithAgent({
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
    const { puppet, agent } = await startWithAgent();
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
  const { puppet, agent } = await startWithAgent({ heard: true });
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
    const { puppet, agent } = await startWithAgent({ heard: true });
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
    const { puppet, agent } = await startWithAgent({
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
    const { puppet } = await startWithAgent({
      listener() {
        return this.disconnect({ timeoutMs: 600_000 });
      },
    });
    puppet.say(mail('shut down', 1));

    await expect.poll(() => puppet.closeCodes).toEqual([1000]);
    expect(puppet.acks()).toEqual([1]);
  });
});
