import { once } from 'node:events';
import { PassThrough } from 'node:stream';
import { json } from 'node:stream/consumers';
import { Agent, TLLMEvent } from 'evercrew';
import { breaks, calls, fails, stalls } from 'evercrew/testing';
import { expect, onTestFinished, test, vi } from 'vitest';
import { agentOn, record } from '../../support/library.js';
import { until } from '../../support/processes.js';
import { gate } from '../../support/stage.js';

const ALL = Object.values(TLLMEvent);
const echo = ({ prompt }) => `Echo: ${prompt}`;
const textOf = (events) => events.flatMap(([name, text]) => (name === 'content' ? text : [])).join('');
const printing = () =>
  vi
    .spyOn(console, 'error')
    .mockImplementation(() => {})
    .mockClear();

test('a chat and a stream emit the same events, and a late listener loses none', async () => {
  const usage = { inputTokens: 5, outputTokens: 1 };
  const heardThinking = gate();
  async function* text() {
    await heardThinking.opened;
    yield 'Adding.';
  }
  const { agent } = await agentOn([
    { thinking: 'Hm.', text: text(), calls: [{ id: 'c', name: 'add', arguments: { a: 2, b: 3 } }], usage },
    { text: 'Five.', usage },
  ]);
  agent.addSkill({ name: 'add', description: 'Adds.', process: ({ a, b }, { context }) => a + b + context.bonus });
  const chat = agent.chat({ context: { bonus: 0 } });
  const ofChat = record(chat, ALL);
  chat.on(TLLMEvent.Thinking, heardThinking.open);
  const reply = chat.prompt('2 + 3?');
  const stream = await reply.stream();
  expect(await reply).toBe('Adding.\n\nFive.');

  const tool = { id: 'c', name: 'add', arguments: { a: 2, b: 3 } };
  expect(ofChat).toEqual([
    ['thinking', 'Hm.'],
    ['content', 'Adding.'],
    ['toolCall', { tool }],
    ['toolResult', { tool, result: 5, ok: true }],
    ['content', '\n\nFive.'],
    ['usage', { inputTokens: 10, outputTokens: 2 }],
    ['end', expect.objectContaining({ status: 'completed', text: 'Adding.\n\nFive.' })],
  ]);
  const ofStream = record(stream, ALL);
  await once(stream, 'end');
  expect(ofStream).toEqual(ofChat);
  expect((await chat.messages()).map(({ role }) => role)).toEqual(['user', 'assistant']);

  const file = new PassThrough();
  const [exported, written] = await Promise.all([chat.export(), json(file), chat.export(file)]);
  expect(exported.turns).toMatchObject([{ steps: [{ calls: [{ result: 5 }] }, { text: 'Five.' }] }]);
  expect(written.turns).toEqual(exported.turns);
});

test('overlapping prompts queue, and each stream has only its own turn', async () => {
  const { agent, model } = await agentOn(echo);
  const chat = agent.chat();
  const replies = ['one', 'two', 'three'].map((text) => chat.prompt(text));
  let iterated = '';
  for await (const piece of await replies[1].stream()) iterated += piece;

  expect(iterated).toBe('Echo: two');
  expect(await Promise.all(replies)).toEqual(['Echo: one', 'Echo: two', 'Echo: three']);
  expect(model.requests.map(({ messages }) => messages.length)).toEqual([1, 3, 5]);
});

test('a failed turn rejects, emits error and then end, and is printed only if nobody would hear of it', async () => {
  const printed = printing();
  const { agent } = await agentOn(() => fails(401, 'Bad key.'));
  const chat = agent.chat();
  await expect(chat.prompt('Awaited')).rejects.toThrow('The model server answered 401: Bad key.');
  await expect(chat.prompt('')).rejects.toThrow('"text" must not be empty');
  await expect(async () => {
    for await (const _ of await chat.prompt('Iterated').stream());
  }).rejects.toThrow('Bad key.');

  chat.prompt('Ignored').stream();
  await until(() => printed.mock.calls.length);
  const events = record(chat, ['error', 'end']);
  chat.prompt('Listened to');
  await until(() => events.length === 2);
  expect(events).toMatchObject([
    ['error', { message: expect.stringContaining('Bad key.') }],
    ['end', { status: 'failed' }],
  ]);
  await agent.close();
  expect(printed.mock.calls).toEqual([['evercrew: The model server answered 401: Bad key.']]);
});

test('a broken stream is taken back with reset; a loop over the text goes on only if the retry agrees', async () => {
  const shown = [gate(), gate()];
  async function* doomed(index) {
    yield 'Once upon';
    await shown[index].opened;
  }
  const { agent } = await agentOn([breaks(doomed(0)), 'Once upon a time.', breaks(doomed(1)), 'Never mind.']);
  const chat = agent.chat();
  const events = record(chat, ['reset']);
  const iterate = async (reply, index) => {
    let text = '';
    for await (const piece of await reply.stream()) text += shown[index].open() ?? piece;
    return text;
  };

  expect(await iterate(chat.prompt('A story'), 0)).toBe('Once upon a time.');
  const diverging = chat.prompt('Another');
  await expect(iterate(diverging, 1)).rejects.toThrow('replied differently');
  expect(await diverging).toBe('Never mind.');
  expect(events).toEqual([
    ['reset', ''],
    ['reset', ''],
  ]);
});

test('a retry is emitted as waiting, and printed only to a terminal if nobody listens', async () => {
  const { agent } = await agentOn(['One', 'Two', 'Three'].flatMap((text) => [fails(503, 'Warming\x1b[2J up'), text]));
  const printed = printing();
  const { isTTY } = process.stderr;
  onTestFinished(() => Object.assign(process.stderr, { isTTY }));
  const chat = agent.chat();

  process.stderr.isTTY = false;
  expect(await chat.prompt('Piped')).toBe('One');
  process.stderr.isTTY = true;
  expect(await chat.prompt('In a terminal')).toBe('Two');
  const heard = record(chat, [TLLMEvent.Waiting]);
  expect(await chat.prompt('With a listener')).toBe('Three');

  expect(printed.mock.calls).toEqual([[expect.stringMatching(/tried again\. .*503: Warming \[2J up/)]]);
  expect(heard).toEqual([
    ['waiting', { reason: 'model', detail: expect.stringContaining('503'), retryAt: expect.any(Number) }],
  ]);
});

test('stop resolves the prompt with the text so far, and close rejects one that waits', async () => {
  const { agent, model } = await agentOn([stalls('So far'), stalls()]);
  const chat = agent.chat();
  const stopped = chat.prompt('Go');
  await once(chat, 'content');
  await chat.stop();
  expect(await stopped).toMatch(/^So/);

  const waiting = chat.prompt('Again');
  await until(() => model.requests.length === 2);
  await chat.close();
  await expect(waiting).rejects.toThrow('was closed');
  await until(() => model.requests[1].isClosed);
  await expect(chat.prompt('After')).rejects.toThrow('was closed');
  expect(await agent.chat({ id: chat.id }).messages()).toEqual([]);
});

test('a listener that throws or rejects stops neither other listeners nor the chat', async () => {
  const printed = printing();
  const { agent } = await agentOn(echo);
  const chat = agent.chat();
  chat.on('content', () => {
    throw new Error('Sync.');
  });
  chat.on('end', () => Promise.reject(new Error('Async.')));
  const events = record(chat, ['content']);
  await chat.prompt('a');
  await chat.prompt('b');
  expect(textOf(events)).toBe('Echo: aEcho: b');
  expect(new Set(printed.mock.calls.map(([, error]) => error.message))).toEqual(new Set(['Sync.', 'Async.']));
});

test('a persistent chat is reopened with its past and its context, and tells only of turns that nobody heard', async () => {
  const { agent, model } = await agentOn({ chat: ['Heard.', 'Unheard.', calls('who'), 'Third.'], worker: ['Result.'] });
  const addSkill = (to) => to.addSkill({ name: 'who', description: '', process: (_, { context }) => context });
  addSkill(agent);
  const chat = agent.chat({ id: 'ours', context: 'Ada' });
  expect(agent.chat('ours')).toBe(chat);
  await chat.prompt('First');
  await agent.jobs.dispatch('Task', { chat });
  await until(async () => (await chat.messages()).length === 3);
  await agent.close();

  const again = new Agent({ name: 'Test Agent', model: 'gpt-4o' });
  addSkill(again);
  const reopened = again.chat('ours');
  const events = record(reopened, ['content', 'end']);
  await reopened.prompt('Second');
  expect(textOf(events)).toBe('Unheard.Third.');
  expect(model.requests.at(-1).results).toEqual(['Ada']);
  await reopened.close();

  await expect(again.chat({ id: 'ours', context: 'Eve' }).prompt('x')).rejects.toThrow(
    'exists already, with another context',
  );
  await expect(new Agent({ name: 'Other', model: 'm' }).chat('ours').prompt('x')).rejects.toThrow(
    'with the agent "test-agent"',
  );
  await expect(again.chat({ id: 'ours', persist: false }).prompt('x')).rejects.toThrow('"ours" was already used');
});

test('closing one agent ends its throwaway chats and leaves another agent running', async () => {
  const { agent, model } = await agentOn(({ prompt }) => (prompt === 'Hang' ? stalls() : 'Here.'));
  const other = new Agent({ name: 'Other', model: 'm' });
  await other.start();
  const hanging = agent.prompt('Hang');
  await until(() => model.requests.length);
  await agent.close();

  await expect(hanging).rejects.toThrow('"Test Agent" was closed');
  await until(() => model.requests[0].isClosed);
  expect(await other.prompt('Hello')).toBe('Here.');
  expect(await agent.prompt('Back again')).toBe('Here.');
  expect(model.requests).toHaveLength(3);
});
