// Responses and Messages from end to end: a real server, its store, and kill -9.
import { join } from 'node:path';
import { fails } from 'evercrew/testing';
import { afterAll, beforeEach, describe, expect, test } from 'vitest';
import { filesHolding, ROOT, until } from '../../support/processes.js';
import { providerServer } from '../../support/provider-server.js';
import { sharedServer } from '../../support/server.js';
import { hangs } from '../../support/stage.js';

const provider = await providerServer([], afterAll);
const env = { PROVIDER_URL: provider.baseURL, EVERCREW_MODEL_ATTEMPTS: '3' };
const server = await sharedServer({ module: join(ROOT, 'tests/fixtures/provider-crew.js'), env });
const { stage } = server;
const { steps, requests, refusals } = provider;

beforeEach(() => {
  for (const list of [steps, requests, refusals]) list.length = 0;
});

async function restart(changing) {
  await server.process.kill('SIGKILL');
  stage.env.CHANGING = changing;
  await server.start();
}

/** What a request holds of the conversation, a word for each item. */
const shapeOf = ({ body }) =>
  body.input?.slice(1).map(({ type, role }) => type ?? role) ??
  body.messages.flatMap(({ role, content }) => content.map(({ type }) => (type === 'text' ? role : type)));

describe.each([
  [
    'responses',
    'reasoner',
    ['reasoning', 'assistant', 'function_call', 'function_call', 'function_call_output', 'function_call_output'],
  ],
  ['messages', 'thinker', ['thinking', 'assistant', 'tool_use', 'tool_use', 'tool_result', 'tool_result']],
])('%s', (agent, model, round) => {
  test('signed reasoning goes back in its place, through kill -9 in a skill and in a reply', async () => {
    const chat = await server.chat({ agent });
    const [quick, slow] = [stage.chore({ result: 'A' }), stage.chore(hangs, { result: 'B' })];
    steps.push(
      { thinking: 'Both at once.', text: 'Looking.', calls: [...quick.call.calls, ...slow.call.calls] },
      { thinking: 'Lost.', text: 'Half', ending: 'stall' },
      { thinking: 'Now say so.', text: 'Done.' },
      'Again.',
    );
    const stream = await chat.follow();
    await chat.send('Go');
    await stream.next('toolResult');
    await until(() => slow.runs.length === 1);
    await restart();
    await until(() => requests.length === 2);
    await restart();
    await until(async () => (await chat.replies()).length === 1);
    await chat.ask('More');

    expect(await chat.replies()).toEqual(['Looking.\n\nDone.', 'Again.']);
    expect(refusals).toEqual([]);
    expect(requests[2].body).toEqual(requests[1].body);
    expect(shapeOf(requests[3])).toEqual(['user', ...round, round[0], 'assistant', 'user']);
    expect(JSON.stringify(requests[3].body)).toMatch(/Both at once.*Now say so/);
    expect(quick.runs).toHaveLength(1);
    const { turns } = await server.get(`${chat.path}/turns?order=asc`);
    expect(turns.flatMap((turn) => turn.steps.map((step) => step.model))).toEqual([model, model, model]);
  });

  test.each(['break', 'error'])(
    'a stream that ends in a %s is retried, and its text and calls are dropped',
    async (ending) => {
      const chat = await server.chat({ agent });
      const stream = await chat.follow();
      const chore = stage.chore();
      steps.push({ thinking: 'Hm.', text: 'Doomed', ...chore.call, ending }, 'Whole.');
      expect(await chat.ask('Go')).toMatchObject({ status: 'completed', text: 'Whole.' });
      const { detail, turnId } = await stream.next('waiting');
      expect(detail).toMatch(ending === 'break' ? /closed the stream before/ : /broke off its reply: Overloaded/);
      await stream.next('end');
      expect(stream.textsAtEnd.get(turnId)).toBe('Whole.');
      expect(chore.runs).toEqual([]);
      expect(requests[1].body).toEqual(requests[0].body);
    },
  );

  test('stop closes the connection and keeps the text, and the chat goes on', async () => {
    const chat = await server.chat({ agent });
    const stream = await chat.follow();
    steps.push({ thinking: 'Hm.', text: 'So far', ending: 'stall' }, 'On.');
    await chat.send('Go');
    await stream.next('content', ({ text }) => text.endsWith('far'));
    await server.post(`${chat.path}/stop`);
    await until(() => requests[0].isClosed);
    await chat.ask('Go on');
    expect(await chat.replies()).toEqual(['So far', 'On.']);
    expect(refusals).toEqual([]);
  });

  test('a full context is summarized, and the reasoning after it is kept again', async () => {
    const chat = await server.chat({ agent });
    const tooLong = { failure: { status: 400, message: 'prompt is too long: 9000 tokens > 8000 maximum' } };
    steps.push({ thinking: 'One.', text: 'x '.repeat(4000) }, { thinking: 'Two.', text: 'Second.' });
    steps.push(tooLong, 'The gist.', { thinking: 'Three.', text: 'Third.' }, 'Fourth.');
    for (const text of ['1', '2', '3', '4']) expect((await chat.ask(text)).status).toBe('completed');
    expect(JSON.stringify(requests.at(-1).body)).toMatch(/The gist.*Second.*Three\..*Third/);
    // Claude's signature from before the summary is refused once, and never sent again.
    expect(refusals).toHaveLength(agent === 'messages' ? 1 : 0);
  });

  test('an echoed key reaches neither the user nor the disk', async () => {
    steps.push({ failure: { status: 401, message: 'Incorrect key: sk-provider-0123456789' } });
    const { error } = await (await server.chat({ agent })).ask('Go');
    expect(error).toBe('The model server answered 401: Incorrect key: [redacted]');
    expect(filesHolding(server.folder.dataDir, 'sk-provider-0123456789')).toEqual([]);
  });

  test('usage has its parts and its cost, in a turn, a job, an export and the metrics', async () => {
    const usage = { input: 1000, cached: 800, output: 100 };
    const expected = { inputTokens: 2000, cachedInputTokens: 1600, outputTokens: 200, costUsd: 0.0036 };
    const script = () => steps.push({ ...stage.chore({}).call, usage }, { text: 'Done.', usage });
    const chat = await server.chat({ agent });
    script();
    expect((await chat.ask('Go')).usage).toEqual(expected);
    expect((await server.get(chat.path)).usage).toEqual(expected);
    const [turn] = (await server.get(`${chat.path}/export`)).turns;
    expect(turn.steps).toMatchObject([{ model, usage: { costUsd: 0.0018 } }, { model }]);
    script();
    const job = await server.post('/v1/jobs?wait=true', { agent, task: 'Go' });
    expect(job.usage).toEqual(expected);
    expect((await server.get(`/v1/jobs/${job.id}/timeline`)).spans[0]).toMatchObject({ kind: 'model', model });
    const metrics = await (await fetch(`${server.url}/metrics`)).text();
    expect(metrics).toContain(`evercrew_cached_input_tokens_total{agent="${agent}"} 3200`);
    expect(metrics).toContain(`evercrew_cost_usd_total{agent="${agent}"} 0.0`);
  });
});

test('a chat changes its provider at each step of a turn, and each gets back only its own reasoning', async () => {
  const chat = await server.chat({ agent: 'changing' });
  const chores = [1, 2, 3].map(() => stage.chore(hangs, { result: 'Fine.' }));
  const [oddCall] = chores[0].call.calls;
  const play = stage.play({ thinking: 'From chat.', calls: [{ ...oddCall, id: 'functions.work:0' }] }, 'Done.');
  steps.push({ thinking: 'From Claude.', ...chores[1].call }, { thinking: 'From Responses.', ...chores[2].call });
  await chat.send(play.text);
  for (const [index, next] of ['messages', 'responses', 'chat'].entries()) {
    await until(() => chores[index].runs.length === 1);
    await restart(next);
  }
  await until(async () => (await chat.replies())[0] === 'Done.');

  expect(refusals).toEqual([]);
  expect([...requests, play.requests[1]].map(({ body }) => JSON.stringify(body).match(/From \w+/g))).toEqual([
    null,
    null,
    ['From chat'],
  ]);
  expect(play.requests[1].results).toEqual(['Fine.', 'Fine.', 'Fine.']);
  // Two of its four replies have a price, and a part of the cost must not pass for the whole.
  expect((await server.get(chat.path)).usage).not.toHaveProperty('costUsd');
});

describe('fallbacks', () => {
  const failing = (status, message, more) => ({
    failure: { status, message, headers: { 'retry-after': '0' }, ...more },
  });
  const modelsOf = async (chat) =>
    (await server.get(`${chat.path}/export`)).turns.flatMap(({ steps }) => steps.map(({ model }) => model));

  test.each([
    ['overloaded', failing(529, 'Overloaded')],
    ['out of quota', failing(400, 'Your credit balance is too low.')],
    ['gone', failing(404, 'model: thinker')],
    ['retired', failing(400, 'The model `thinker` has been decommissioned.')],
  ])('a model that is %s hands the same call on with no wait, and is tried again later', async (_, failure) => {
    const chat = await server.chat({ agent: 'fallback' });
    const stream = await chat.follow();
    steps.push(failure, 'Back.');
    await chat.ask('One');
    await chat.ask('Two');
    expect(await chat.replies()).toEqual(['Echo: One', 'Back.']);
    expect(await modelsOf(chat)).toEqual(['test-model', 'thinker']);
    expect(stream.named('waiting')).toEqual([]);
  });

  test('a bad request is not handed on', async () => {
    steps.push(failing(400, 'No such field.'));
    const play = stage.play();
    expect((await (await server.chat({ agent: 'fallback' })).ask(play.text)).error).toMatch(/400: No such field.$/);
    expect(play.requests).toEqual([]);
  });

  test('when all fail, the error has every cause, and the call is retried if any may pass', async () => {
    const gone = failing(404, 'Gone.');
    steps.push(gone, gone, gone);
    const busy = fails(503, 'Busy.', { retryAfterSeconds: 0 });
    const { error } = await (await server.chat({ agent: 'fallback' })).ask(stage.play(busy, busy, busy).text);
    expect(error).toMatch(
      /^The model server answered 404: Gone. \[thinker]; .*503: Busy. \[test-model] \(gave up after 3/,
    );
  });

  test('the text of a model that breaks off is taken back, and that model is passed over for a while', async () => {
    const chat = await server.chat({ agent: 'fallback' });
    const stream = await chat.follow();
    steps.push({ text: 'Doomed', ending: 'break' });
    const { turnId } = await chat.ask('One');
    await stream.next('end');
    expect(stream.textsAtEnd.get(turnId)).toBe('Echo: One');
    expect((await chat.ask('Two')).text).toBe('Echo: Two');
    expect(requests).toHaveLength(1);

    steps.push('Needed.');
    expect((await chat.ask(stage.play(fails(503)).text)).text).toBe('Needed.');
  });
});

test('a budget in dollars ends a turn and a job', async () => {
  const costly = () => ({ ...stage.chore({}).call, usage: { input: 500, output: 100, reasoning: 40 } });
  steps.push(costly(), costly());
  expect(await (await server.chat({ agent: 'thrifty' })).ask('Go')).toMatchObject({
    error: 'The turn has used $0.004, and its cap is $0.003 (budget.turnUsd).',
    usage: { costUsd: 0.004, reasoningTokens: 80 },
  });
  steps.push(costly(), costly(), costly());
  const job = await server.post('/v1/jobs?wait=true', { agent: 'thrifty', task: 'Go' });
  expect(job.error).toBe('The job has used $0.006, and its cap is $0.005 (budget.jobUsd).');
});
