import { once } from 'node:events';
import { describe, expect, test } from 'vitest';
import { until } from '../../support/processes.js';
import { gate } from '../../support/stage.js';
import { answering, fake, newAgent } from './helpers.js';
import { mail, request, startPuppet, startWithAgent } from './puppet.js';

describe('acknowledgements', () => {
  test('follow the end of the handling, and a slow listener holds no later message up', async () => {
    const slow = gate();
    const { puppet, agent } = await startWithAgent({ listener: ({ id }) => id === 'slow' && slow.opened });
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
    const { puppet, agent } = await startWithAgent({ listener: () => all.opened });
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
    fake('setTimeout', 'clearTimeout');
    puppet.say(mail('backlog', 1));
    puppet.store(frame);
    await subscribing;

    expect(await once(agent, 'message')).toMatchObject([{ id: 'backlog' }, {}]);
  });

  test('a listener that throws is an error event, and stops neither the others nor the acknowledgement', async () => {
    const { puppet, agent } = await startWithAgent({ listener: () => Promise.reject(new Error('Oops.')) });
    const second = once(agent, 'message:note');
    puppet.say(mail('m', 1));
    await Promise.all([second, puppet.acked(1)]);

    expect(agent.errors).toMatchObject([{ message: 'Oops.' }]);
    expect(puppet.frames).toHaveLength(1);
  });
});

describe('repeats', () => {
  test('are told by sender and id, and acknowledged', async () => {
    const { puppet, agent } = await startWithAgent({ heard: true });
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
    const { puppet, agent } = await startWithAgent({ listener: ({ id }) => id === 'slow' && slow.opened });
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
    const { puppet, agent } = await startWithAgent({ listener: answering(() => Math.random()) });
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
    const { puppet, agent } = await startWithAgent({ heard: true });
    const handled = [];
    for (const [seq, attempt] of [1, 1, 2, 2].entries()) {
      puppet.say(request('r', seq + 1, attempt));
      await puppet.acked(seq + 1);
      handled.push(agent.heard.length);
    }
    expect(handled).toEqual([1, 1, 2, 2]);
  });

  test('the last 10,000 messages are remembered, and no more', async () => {
    const { puppet, agent } = await startWithAgent({ heard: true });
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
    const { puppet, agent } = await startWithAgent({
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
    const other = await startWithAgent();
    const { puppet } = await startWithAgent({ listener: () => other.agent.send({ type: 'aside' }) });
    puppet.say(mail('m', 1));

    expect((await other.puppet.nth('aside')).$swarm).toEqual({ key: expect.any(String) });
  });

  test('a message that is passed on gets a new id', async () => {
    const { puppet } = await startWithAgent({
      listener(message) {
        this.send({ ...message, recipient: 'Next' });
      },
    });
    puppet.say(mail('old', 1, { content: 7 }));

    expect(await puppet.nth('note')).toMatchObject({ id: expect.not.stringMatching(/^old$/), content: 7 });
  });

  test('late replies find their messages, also when two senders chose one id', async () => {
    const { puppet, agent } = await startWithAgent({ heard: true });
    puppet.say(request('1', 7));
    puppet.say(request('1', 8, 1, { sender: 'B' }));
    await puppet.acked(8);
    agent.send({ type: 'answer', requestId: '1', recipient: 'B' });
    agent.send({ type: 'answer', requestId: '1' });
    await puppet.nth('answer', 2);

    expect(puppet.ofType('answer').map(({ $swarm }) => $swarm.cause)).toEqual([8, 7]);
  });
});
