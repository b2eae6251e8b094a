import { SwarmAgentSDK } from 'evercrew/swarm';
import { expect, test } from 'vitest';
import { answering, failureOf, hears, join, joinAsClient, own, unique } from '../helpers.js';

export function requests(url) {
  test('fan out and in', async () => {
    const sum = answering((numbers) => numbers.reduce((a, b) => a + b));
    const adders = await Promise.all([1, 2, 3].map(() => join(url, { listener: sum })));
    const caller = await join(url);
    const replies = await Promise.all(
      adders.map(({ id }, n) => caller.sendAndWaitForResponse({ recipient: id, type: 'add', content: [n, 10] })),
    );

    expect(replies).toMatchObject(adders.map(({ id }, n) => ({ type: 'answer', sender: id, content: n + 10 })));
    expect(replies[0]).not.toHaveProperty('$swarm');
  });

  test.each([
    ['a text', { error: 'No ink.' }, 'AGENT_ERROR'],
    ['an object', { error: { message: 'No ink.', code: 'DRY', stack: undefined } }, 'DRY'],
    ['content', { content: { error: 'No ink.', code: 'DRY' } }, 'DRY'],
    ['a throw', undefined, 'DRY'],
  ])('a failure given as %s rejects', async (_, shape, code) => {
    const printer = await join(url, {
      listener({ id }) {
        if (!shape) throw Object.assign(new Error('No ink.'), { code });
        this.send({ type: 'error.response', requestId: id, ...shape });
      },
    });
    const asking = (await join(url)).sendAndWaitForResponse({ type: 'print', recipient: printer.id }, { retries: 3 });

    expect(await failureOf(asking)).toMatchObject({ message: 'No ink.', code });
    expect(printer.heard).toHaveLength(1);
  });

  test('an unknown agent and a silent one are told apart', async () => {
    const [caller, silent] = [await join(url), await join(url, { heard: true })];
    const ask = (recipient, terms) => failureOf(caller.sendAndWaitForResponse({ type: 'ping', recipient }, terms));

    expect(await ask('Nobody')).toMatchObject({ code: 'AGENT_NOT_FOUND' });
    expect(await ask(silent.id, 50)).toMatchObject({ code: 'TIMEOUT' });
  });

  test('a retry gives the callee another chance', async () => {
    const callee = await join(url, {
      listener: (message) => callee.heard.length > 1 && answering(() => 'at last').call(callee, message),
    });
    const terms = { timeout: 300, retries: 100, retryDelay: 10 };
    const reply = await (await join(url)).sendAndWaitForResponse({ type: 'ping', recipient: callee.id }, terms);

    expect(reply.content).toBe('at last');
    expect(callee.heard.map(({ id }) => id)).toEqual([reply.requestId, reply.requestId]);
  });

  test('two agents can ask each other while they are being asked', async () => {
    const [even, odd] = [await join(url), await join(url)];
    even.registerDefaultTaskHandler(({ n }) => n === 0 || even.requestAgentTask(odd.id, { n: n - 1 }));
    odd.registerDefaultTaskHandler(({ n }) => n !== 0 && odd.requestAgentTask(even.id, { n: n - 1 }));

    expect(await (await joinAsClient(url)).sendTask(even.id, { n: 3 })).toBe(false);
  });

  test('a task can be asked for by hand, and answered by a listener', async () => {
    const callee = await join(url, {
      listener({ id, content }) {
        this.send({
          type: 'task.result',
          taskId: id,
          content: [content.input, content.metadata.requestingAgentName],
        });
      },
    });
    const caller = await join(url, { heard: true });
    const message = { type: 'agent.request', content: { targetAgentName: callee.id, taskData: { taskType: 'x' } } };
    const answer = { type: 'agent.response', content: [{ taskType: 'x' }, caller.id] };

    expect(await caller.sendAndWaitForResponse(message, 60_000)).toMatchObject(answer);
    const requestId = await caller.send(message);
    expect(await hears(caller, 1)).toMatchObject([{ ...answer, requestId }]);
  });

  test("a client's task tells a subclass whom to ask", async () => {
    class Concierge extends SwarmAgentSDK {
      constructor(options) {
        super(options);
        this.registerTaskHandler('advise', (task) => this.advise(task));
      }
      async advise(task) {
        const expert = task.data.context.known.find(({ capabilities }) => capabilities.includes(skill));
        return { advice: await this.requestAgentTask(expert.name, { taskType: 'pair', dish: task.dish }, 60_000) };
      }
    }
    const skill = unique('wine');
    const expert = await join(url, { capabilities: [skill] });
    expert.registerTaskHandler('pair', ({ dish }) => `Riesling with ${dish}`);
    const concierge = own(new Concierge({ name: unique('Front Desk') }));
    await concierge.connect(url);
    const client = await joinAsClient(url);
    const [taskId, known] = [unique('task'), await client.getAgents()];
    const result = await client.sendTask(
      concierge.name,
      { taskType: 'advise', dish: 'trout', context: { known } },
      { taskId },
    );

    expect(result).toEqual({ advice: 'Riesling with trout' });
    expect(await client.getTaskStatus(taskId)).toMatchObject({ taskId, status: 'completed', result });
  });

  test('a listener can pass a task on, and its result back', async () => {
    const back = await join(url);
    back.registerTaskHandler('double', ({ n }) => n * 2);
    const front = await join(url, {
      async listener(message) {
        const { type, content } = await this.sendAndWaitForResponse({ ...message, recipient: back.id });
        await this.send({ type, content, requestId: message.id });
      },
    });

    expect(await (await joinAsClient(url)).sendTask(front.id, { taskType: 'double', n: 4 })).toBe(8);
  });

  test("a client's failures have codes", async () => {
    const [client, idle] = [await joinAsClient(url), await join(url)];
    idle.registerTaskHandler('nap', () => {});

    expect(await failureOf(client.sendTask('Nobody', {}))).toMatchObject({ code: 'AGENT_NOT_FOUND' });
    expect(await failureOf(client.sendTask(idle.id, { taskType: 'work' }))).toMatchObject({ code: 'NO_HANDLER' });
    expect(await failureOf(client.getTaskStatus('never'))).toMatchObject({ code: 'NOT_FOUND' });
  });
}
