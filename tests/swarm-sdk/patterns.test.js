// Each pattern runs against the real server and against the mock, so that the mock cannot drift.
import { once } from 'node:events';
import { Agent, SwarmAgentSDK } from 'evercrew/swarm';
import { MockOrchestrator } from 'evercrew/testing';
import { describe, expect, test } from 'vitest';
import { until } from '../support/processes.js';
import { gate } from '../support/stage.js';
import { answering, failureOf, join, joinAsClient, own, unique } from './helpers.js';
import { serve, startRelay } from './server.js';

const server = await serve();
const mock = new MockOrchestrator({ services: { llm: ({ prompt }) => ({ text: `Echo: ${prompt}` }) } });

const hears = (agent, count) => until(() => agent.heard.length >= count && agent.heard);
const contents = (messages) => messages.map(({ content }) => content);

describe.each([
  ['the server', server.url],
  ['the mock', mock.getConnectionUrl()],
])('on %s', (_, url) => {
  describe('messages', () => {
    test('a direct one keeps its own fields, and is told by type', async () => {
      const [writer, reader] = [await join(url), await join(url)];
      const arrival = once(reader, 'message:parcel.sent');
      await writer.send({ type: 'status.update', content: { status: 'online' } });
      const message = {
        type: 'parcel.sent',
        recipient: reader.id,
        content: { kg: 2 },
        metadata: { by: 'air' },
        urgent: true,
      };
      const id = await writer.send({ ...message, sender: 'Somebody Else' });

      expect((await arrival)[0]).toEqual({ ...message, id, sender: writer.id, timestamp: expect.any(Number) });
    });

    test('a plain send is routed by its type, and its reply comes to the listeners', async () => {
      const type = unique('quote.request');
      await join(url, { capabilities: [type], listener: answering(({ item }) => `${item}: 4 euros`) });
      const buyer = await join(url, { heard: true });
      const requestId = await buyer.send({ type, content: { item: 'tea' } });

      expect(await hears(buyer, 1)).toMatchObject([{ type: 'answer', requestId, content: 'tea: 4 euros' }]);
    });

    test('subscribers get a topic by metadata, by type and by prefix, until they leave it', async () => {
      const [prices, doors, plant] = [unique('prices'), unique('doors'), unique('plant')];
      const [reader, writer] = [await join(url, { heard: true }), await join(url)];
      await reader.send({ type: 'subscribe', content: { topic: prices } });
      await reader.send({ type: 'subscribe', content: { topics: [doors, plant] } });
      await writer.send({ type: 'tick', content: 1, metadata: { topic: prices } });
      await writer.send({ type: doors, content: 2 });
      await writer.send({ type: `${plant}.alarm`, content: 3 });
      await writer.send({ type: `${plant}ation`, content: 'no prefix' });
      await reader.send({ type: 'unsubscribe', content: { topic: doors } });
      await writer.send({ type: doors, content: 'too late' });
      await writer.send({ type: plant, content: 4 });

      expect(contents(await hears(reader, 4))).toEqual([1, 2, 3, 4]);
    });

    test('a broadcast and a stream reach all the others, in order', async () => {
      const [source, ...readers] = await Promise.all([1, 2, 3].map(() => join(url, { heard: true })));
      const metadata = { streamId: unique('tide') };
      await source.send({ type: 'broadcast', content: 'Listen.' });
      await Promise.all(readers.map((reader) => hears(reader, 1)));
      await source.send({ type: 'stream.start', content: { ...metadata, unit: 'cm' } });
      for (const content of [110, 140]) await source.send({ type: 'stream.data', content, metadata });
      await source.send({ type: 'stream.end', metadata });

      for (const reader of readers) {
        expect(await hears(reader, 5)).toMatchObject([
          { type: 'broadcast', content: 'Listen.' },
          { type: 'stream.start', content: metadata },
          ...[110, 140].map((content) => ({ type: 'stream.data', content })),
          { type: 'stream.end', metadata },
        ]);
      }
      expect(source.heard).toEqual([]);
    });

    test('a capability is shared in turn, and the other strategies find a taker', async () => {
      const capability = unique('weigh');
      const takers = await Promise.all(
        [1, 2].map(() => join(url, { capabilities: [capability], listener: answering(() => 0) })),
      );
      const caller = await join(url);
      const ask = async (strategy) =>
        (await caller.sendAndWaitForResponse({ type: 'job', metadata: { routing: { capability, strategy } } })).sender;
      const ids = takers.map(({ id }) => id);

      expect([await ask('round-robin'), await ask()].sort()).toEqual(ids.sort());
      expect(ids).toContain(await ask('first-available'));
      expect(ids).toContain(await ask('least-busy'));
    });

    test('an agent that is away gets its mail when it is back', async () => {
      const [writer, reader] = [await join(url), await join(url, { heard: true })];
      await reader.disconnect();
      for (const content of [1, 2]) await writer.send({ type: 'note', recipient: reader.id, content });
      await reader.connect();

      expect(contents(await hears(reader, 2))).toEqual([1, 2]);
    });

    test('a schema refuses a message before it leaves, and completes a good one', async () => {
      const [writer, reader] = [await join(url), await join(url, { heard: true })];
      const properties = { city: { type: 'string', minLength: 1 }, nights: { type: 'number', default: 1 } };
      writer.registerMessageSchema('book', { type: 'object', properties, required: ['city'] });
      const book = (content) => writer.send({ type: 'book', recipient: reader.id, content });

      expect(await failureOf(book({ city: '' }))).toMatchObject({ code: 'VALIDATION_ERROR' });
      await book(Object.freeze({ city: 'Oslo' }));
      expect(contents(await hears(reader, 1))).toEqual([{ city: 'Oslo', nights: 1 }]);
    });

    test('two agents that pass a message back and forth are stopped', async () => {
      function listener(message) {
        this.send({ ...message, recipient: message.sender });
      }
      const pair = [await join(url, { listener }), await join(url, { listener })];
      await pair[0].send({ type: 'ball', recipient: pair[1].id });
      const { code, message } = await until(() => pair.flatMap(({ errors }) => errors)[0]);

      expect(code).toBe('LOOP_DETECTED');
      for (const { id } of pair) expect(message).toContain(id);
      expect(pair[0].heard.length + pair[1].heard.length).toBe(32);
    });
  });

  describe('requests', () => {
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

    test("a client's failures have codes", async () => {
      const [client, idle] = [await joinAsClient(url), await join(url)];
      idle.registerTaskHandler('nap', () => {});

      expect(await failureOf(client.sendTask('Nobody', {}))).toMatchObject({ code: 'AGENT_NOT_FOUND' });
      expect(await failureOf(client.sendTask(idle.id, { taskType: 'work' }))).toMatchObject({ code: 'NO_HANDLER' });
      expect(await failureOf(client.getTaskStatus('never'))).toMatchObject({ code: 'NOT_FOUND' });
    });
  });

  describe('services', () => {
    test('state that a constructor loads comes from the last life, and is private', async () => {
      class Counter extends Agent {
        constructor(options) {
          super(options);
          this.state = this.requestService('storage', { action: 'get', key: `count-${this.id}` });
        }
      }
      const name = unique('Counter');
      const first = own(new Counter({ name }));
      await first.connect(url);
      expect(await first.state).toBeNull();
      await first.requestService('storage', { action: 'set', key: `count-${name}`, value: { n: 1 } });
      await first.disconnect();

      const second = own(new Counter({ name }));
      await second.connect(url);
      expect(await second.state).toEqual({ n: 1 });
      expect(await (await join(url)).requestService('storage', { action: 'list' })).toEqual([]);
      expect(await second.requestService('storage', { action: 'list', prefix: 'count' })).toEqual([`count-${name}`]);
      expect(await second.requestService('storage', { action: 'delete', key: `count-${name}` })).toEqual({
        success: true,
      });
      expect(await second.requestService('storage', { action: 'list' })).toEqual([]);
    });

    test('the model answers, an error is reported, and an unknown action is refused', async () => {
      const agent = await join(url);

      expect(await agent.requestService('llm', { prompt: 'Hi', temperature: 0.2 })).toMatchObject({ text: 'Echo: Hi' });
      expect(await agent.requestService('monitoring', { action: 'reportError', error: new Error('Oh.') })).toEqual({
        success: true,
      });
      expect(await failureOf(agent.requestService('storage', { action: 'melt', key: 'k' }))).toMatchObject({
        code: 'VALIDATION_ERROR',
      });
    });

    test('another agent is asked by name, or through a handle', async () => {
      const [parent, helper] = [await join(url), await join(url, { listener: answering((n) => n * 2) })];
      const message = { type: 'double', content: 21 };
      const call = (params) => parent.requestService('agent', params);

      expect(await call({ agentName: helper.name, message })).toMatchObject({ type: 'answer', content: 42 });
      const { id: agentId } = await call({ action: 'start', agentName: helper.name });
      expect(await call({ action: 'send', agentId, message, waitForResponse: true })).toMatchObject({ content: 42 });
      const { id } = await call({ action: 'send', agentId, message });
      expect((await hears(helper, 3))[2].id).toBe(id);
      expect(await call({ action: 'stop', agentId })).toEqual({ stopped: false });
      expect(await call({ action: 'list' })).toContainEqual(expect.objectContaining({ id: agentId, status: 'online' }));
    });
  });

  describe('sealing', () => {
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
      callee.registerTaskHandler('throw', () =>
        Promise.reject(Object.assign(new Error('Locked.'), { code: 'LOCKED' })),
      );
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
  });
});

describe('on the server alone', () => {
  test("the model gets a request's settings, and a prompt that is no text as JSON", async () => {
    const agent = await join(server.url);
    const result = await agent.requestService('llm', { prompt: { rows: 2 }, temperature: 0.3, model: 'chosen' });

    expect(result).toMatchObject({ text: 'Echo: {"rows":2}', model: 'chosen' });
    expect(server.model.requests.at(-1).body).toMatchObject({ model: 'chosen', temperature: 0.3 });
  });

  test('a task cannot be slipped in as a reply, or through the agent service', async () => {
    const [writer, reader] = [await join(server.url), await join(server.url)];
    const requestId = await writer.send({ type: 'note', recipient: reader.id });
    const message = { type: 'task.execute', content: {} };
    const byService = reader.requestService('agent', { action: 'send', agentId: writer.id, message });

    expect(await failureOf(byService)).toMatchObject({ code: 'FORBIDDEN' });
    expect(await failureOf(reader.send({ ...message, requestId }))).toMatchObject({ code: 'FORBIDDEN' });
  });

  test('thousands of sends in flight arrive once and in order, across a cut connection', async () => {
    const relay = await startRelay(server.url);
    const [writer, reader] = [await join(relay.url), await join(relay.url, { heard: true })];
    const numbers = Array.from({ length: 3000 }, (_, n) => n);
    const sends = numbers.map((content) => writer.send({ type: 'count', recipient: reader.id, content }));
    await once(reader, 'message');
    relay.cut();
    relay.restore();
    await Promise.all(sends);
    await writer.send({ type: 'count', recipient: reader.id, content: 'last' });
    await until(() => reader.heard.at(-1).content === 'last');

    expect(contents(reader.heard)).toEqual([...numbers, 'last']);
  });

  test('work that ends while everyone is cut off is done once, and its result arrives', async () => {
    const relay = await startRelay(server.url);
    const [caller, callee, client] = [await join(relay.url), await join(relay.url), await joinAsClient(relay.url)];
    const [work, runs] = [gate(), []];
    callee.registerDefaultTaskHandler(({ data }) => runs.push(data) && work.opened);
    const results = Promise.all([
      caller.requestAgentTask(callee.id, 'a', 90_000),
      client.sendTask(callee.id, 'b', 90_000),
    ]);
    await until(() => runs.length === 2);
    relay.cut();
    await once(callee, 'disconnected');
    work.open('done');
    relay.restore();

    expect(await results).toEqual(['done', 'done']);
    expect(runs.sort()).toEqual(['a', 'b']);
  });
});
