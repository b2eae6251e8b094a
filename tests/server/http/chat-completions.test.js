import { asks, breaks, calls, dispatches, fails, finishes, stalls } from 'evercrew/testing';
import OpenAI from 'openai';
import { describe, expect, onTestFinished, test } from 'vitest';
import { filesHolding, until } from '../../support/processes.js';
import { sharedServer } from '../../support/server.js';
import { gate, hangs } from '../../support/stage.js';

const TOKEN = 'a-token-for-the-tests';
const server = await sharedServer({ env: { EVERCREW_TOKEN: TOKEN, EVERCREW_MAX_BODY_BYTES: '2000000' } });
const { stage } = server;
const openai = (options) => new OpenAI({ baseURL: `${server.url}/v1`, apiKey: TOKEN, ...options });

const user = (content) => ({ role: 'user', content });
const bodyFor = (text, more) => ({ model: 'boss', messages: [user(text)], ...more });
const create = (text, more, options) => openai().chat.completions.create(bodyFor(text, more), options);
const textOf = ({ choices }) => choices[0].message.content;
const inChat = ({ id }, headers) => ({ headers: { 'Evercrew-Chat': id, ...headers } });
const costing = (inputTokens, reply) => ({ ...reply, usage: { inputTokens, outputTokens: 1 } });
const isErased = async (id) => (await server.request('GET', `/v1/chats/${id}`)).status === 404;

const WAYS = {
  whole: (body, options) => openai().chat.completions.create(body, options),
  streamed: (body, options) =>
    openai()
      .chat.completions.stream({ ...body, stream_options: { include_usage: true } }, options)
      .finalChatCompletion(),
};

describe.each(Object.entries(WAYS))('%s', (_, complete) => {
  test('a request is a chat seeded with its messages, whose skills stay inside, and which is erased', async () => {
    const chore = stage.chore({ result: 'found' });
    const play = stage.play(costing(10, { text: 'Looking.', ...chore.call }), costing(20, { text: 'Found it.' }));
    const completion = await complete({
      model: 'boss',
      temperature: 0.3,
      tools: [{ type: 'function', function: { name: 'of_the_client' } }],
      messages: [
        { role: 'system', content: 'Speak plainly.' },
        user('A remark from the past.'),
        { role: 'assistant', content: 'Noted.' },
        { role: 'developer', content: [{ type: 'text', text: 'Be brief.' }] },
        user([{ type: 'text', text: play.text }]),
      ],
    });
    expect(completion).toMatchObject({
      object: 'chat.completion',
      model: 'boss',
      choices: [{ message: { role: 'assistant', content: 'Looking.\n\nFound it.' }, finish_reason: 'stop' }],
      usage: { prompt_tokens: 30, completion_tokens: 2, total_tokens: 32 },
    });
    expect(completion.choices[0].message).not.toHaveProperty('tool_calls');
    const [system, ...rest] = play.requests[0].messages;
    expect(system.content).toMatch(/You are the boss\..*Speak plainly\.\n\nBe brief\./s);
    expect(rest).toEqual([user('A remark from the past.'), { role: 'assistant', content: 'Noted.' }, user(play.text)]);
    expect(play.requests[0].tools).not.toContain('of_the_client');

    expect(await isErased(chore.runs[0].chatId)).toBe(true);
    const storeFiles = () => filesHolding(server.folder.dataDir, 'A remark from the past.');
    await expect.poll(storeFiles).toEqual([]);
  });

  test('it stays open until its jobs have surfaced a result and a question, and counts their tokens', async () => {
    const hold = gate();
    const slow = stage.play(() => hold.opened.then(() => costing(100, asks('Which?'))));
    const quick = stage.play(costing(200, finishes('Done.')));
    quick.whenSurfaced(() => hold.open() ?? costing(3, { text: 'One is done.' }));
    slow.whenSurfaced(costing(4, { text: 'The other asks.' }));
    const play = stage.play(costing(1, dispatches(slow.text, quick.text)), costing(2, { text: 'On it.' }));
    const completion = await complete({
      model: 'boss',
      messages: [{ role: 'system', content: 'Speak French.' }, user(play.text)],
    });
    expect(textOf(completion)).toBe('On it.\n\nOne is done.\n\nThe other asks.');
    expect(completion.usage).toMatchObject({ prompt_tokens: 310, completion_tokens: 6 });
    expect(quick.requests[0].messages[0].content).toContain('Speak French.');
  });

  test('a failed turn is an error with its cause, which the client does not retry', async () => {
    const chore = stage.chore({});
    const play = stage.play({ text: 'First.', ...chore.call }, fails(401, 'Bad model key.'));
    await expect(complete(bodyFor(play.text))).rejects.toMatchObject({
      error: { type: 'server_error', code: 'turn_failed', message: 'The model server answered 401: Bad model key.' },
    });
    expect(play.requests).toHaveLength(2);
    expect(await isErased(chore.runs[0].chatId)).toBe(true);
  });

  test('a client that hangs up ends the work, and the chat is erased', async () => {
    const chore = stage.chore(hangs);
    const hangUp = new AbortController();
    const outcome = complete(bodyFor(stage.play(chore.call).text), { signal: hangUp.signal }).catch((error) => error);
    const run = await until(() => chore.runs[0]);
    hangUp.abort();
    expect(await outcome).toBeInstanceOf(OpenAI.APIUserAbortError);
    await expect.poll(() => run.isAborted).toBe(true);
    expect(await isErased(run.chatId)).toBe(true);
  });

  test('a model call that fails before any text is retried unseen, and a cut reply says "length"', async () => {
    const completion = await complete(bodyFor(stage.play(fails(503), { text: 'And', ending: 'length' }).text));
    expect(completion.choices[0]).toMatchObject({
      finish_reason: 'length',
      message: { content: expect.stringMatching(/^And\n\n\[The reply was cut/) },
    });
  });
});

test('agents are listed as models', async () => {
  const { data } = await openai().models.list();
  expect(data.map(({ id }) => id)).toEqual(['boss', 'plain', 'planner']);
  expect(await openai().models.retrieve('The Boss')).toEqual(data[0]);
});

test('text is passed on as it comes, and a stream that then breaks ends with an error', async () => {
  const heard = gate();
  async function* doomed() {
    yield 'Doomed words';
    await heard.opened;
  }
  const stream = await create(stage.play(breaks(doomed()), 'Doomed words and more').text, { stream: true });
  let text = '';
  const read = async () => {
    for await (const chunk of stream) {
      expect(chunk).not.toHaveProperty('usage');
      text += chunk.choices[0].delta.content;
      if (text) heard.open();
    }
  };
  await expect(read()).rejects.toMatchObject({ code: 'stream_broken', message: expect.stringMatching(/model server/) });
  expect(text).toBe('Doomed words');
});

test('without a stream, a model call that breaks is simply retried', async () => {
  expect(textOf(await create(stage.play(breaks('Doomed'), 'Whole.').text))).toBe('Whole.');
});

test("a greeting and another model's tool calls are part of the past", async () => {
  const play = stage.play('Fine.');
  const call = (id) => ({ id, type: 'function', function: { name: 'weather', arguments: '{"day":1}' } });
  const messages = [
    { role: 'assistant', content: 'Welcome!' },
    user('Weather?'),
    { role: 'assistant', content: null, tool_calls: [call('a'), call('b')] },
    { role: 'tool', tool_call_id: 'b', content: 'Sun.' },
    user(play.text),
  ];
  await create('', { messages });
  expect(play.requests[0].messages.slice(2)).toMatchObject([
    ...messages.slice(0, 2),
    { tool_calls: [{ function: call().function }, { function: call().function }] },
    { content: 'No result was given.' },
    { content: 'Sun.' },
    user(play.text),
  ]);
});

test('a past that is longer than the window is summarised', async () => {
  const play = stage.play('Fine.');
  const exchange = [user('word '.repeat(1000)), { role: 'assistant', content: 'Noted.' }];
  const past = Array.from({ length: 150 }, () => exchange).flat();
  expect(textOf(await create('', { messages: [...past, user(play.text)] }))).toBe('Fine.');
  expect(play.requests[0].messages[1].content).toMatch(/Summary \d+\./);
  expect(play.requests[0].messages.length).toBeLessThan(past.length);
});

test('a stream stays open with comments while a skill waits for approval', async () => {
  const chore = stage.chore({});
  const response = await create(stage.play(chore.callAs('guarded'), 'Allowed.').text, { stream: true }).asResponse();
  const approvals = `/v1/approvals?chat=${response.headers.get('evercrew-chat')}`;
  let wire = '';
  for await (const text of response.body.pipeThrough(new TextDecoderStream())) {
    wire += text;
    if (!text.includes(': alive') || chore.runs.length > 0) continue;
    const { id } = await until(async () => (await server.get(approvals)).approvals[0]);
    await server.post(`/v1/approvals/${id}`, { approved: true });
  }
  expect(wire).toMatch(/: alive\n\n.*"content":"Allowed\.".*"finish_reason":"stop".*data: \[DONE]\n\n$/s);
});

const image = [{ type: 'image_url', image_url: { url: 'https://pictures.test/a.png' } }];

test('a linked picture further back is answered, with a note in its place', async () => {
  const play = stage.play('Fine.');
  const messages = [
    user([{ type: 'text', text: 'Look:' }, ...image]),
    { role: 'assistant', content: 'Hm.' },
    user(play.text),
  ];
  expect(textOf(await WAYS.streamed({ model: 'boss', messages }))).toBe('Fine.');
  expect(play.requests[0].messages[1].content).toBe('Look:\n[A picture was here, which cannot be shown.]');
});

test.each([
  [404, 'model_not_found', null, { model: 'gpt-4o' }, /no agent "gpt-4o".*boss/],
  [400, 'bad_request', 'messages', { messages: [] }, /must not be empty/],
  [400, 'bad_request', 'messages', { messages: [user('Hi'), { role: 'assistant', content: 'So' }] }, /must end with/],
  [400, 'bad_request', 'messages', { messages: Array(10_001).fill(user('Hi')) }, /at most 10000/],
  [400, 'bad_request', 'messages.0.content', { messages: [user('')] }, /must not be empty/],
  [400, 'bad_request', 'messages.0.content.0', { messages: [user(image)] }, /fetches no other URL/],
  [400, 'bad_request', 'messages.0.tool_call_id', { messages: [{ role: 'tool' }, user('Hi')] }, /must name a call/],
  [400, 'bad_request', 'n', { n: 2 }, /one reply/],
  [400, 'bad_request', 'tool_choice', { tool_choice: 'required' }, /its own skills/],
  [400, 'bad_request', 'response_format.type', { response_format: { type: 'yaml' } }, /json_schema/],
  [413, 'too_large', null, { messages: [user('x'.repeat(2_000_000))] }, /EVERCREW_MAX_BODY_BYTES/],
])('%i %s at %s has the shape of an OpenAI error', async (status, code, param, more, message) => {
  await expect(create('Hi', { ...more, stream: true })).rejects.toMatchObject({
    status,
    error: { code, param, type: 'invalid_request_error', message: expect.stringMatching(message) },
  });
});

test('so have a wrong token, a body that is not JSON, and a bad chat id', async () => {
  const stranger = openai({ apiKey: 'wrong' });
  for (const ask of [() => stranger.models.list(), () => stranger.chat.completions.create(bodyFor('Hi'))]) {
    await expect(ask()).rejects.toMatchObject({ status: 401, type: 'authentication_error', code: 'invalid_api_key' });
  }
  expect((await server.request('POST', '/v1/chat/completions', '{')).body.error.type).toBe('invalid_request_error');
  await expect(create('Hi', {}, inChat({ id: '../x' }))).rejects.toThrow(/400 The header Evercrew-Chat is not valid/);
});

test('a throwaway request runs no skill again, for a key or for a retry after a hang-up', async () => {
  const keyed = { headers: { 'Idempotency-Key': 'once' } };
  const play = stage.play(fails(400), stage.chore({}).call, 'Done.');
  await expect(create(play.text, {}, keyed)).rejects.toMatchObject({ status: 502 });
  expect(textOf(await create(play.text, {}, keyed))).toBe('Done.');
  await expect(create(play.text, {}, keyed)).rejects.toThrow(/409 A request with this Idempotency-Key/);

  const chore = stage.chore(hangs);
  const { client, attempts } = losingFirstAttempt(() => chore.runs[0]);
  const retried = client.chat.completions.create(bodyFor(stage.play(chore.call).text));
  await expect(retried).rejects.toThrow(/409 An earlier attempt .* had called skills/);
  expect([attempts.length, chore.runs.length]).toEqual([2, 1]);
});

/** A client whose first connection breaks once the condition holds, so that it retries by itself. */
function losingFirstAttempt(condition) {
  const attempts = [];
  const client = openai({
    async fetch(url, init) {
      if (attempts.push(init) > 1) return fetch(url, init);
      const connection = new AbortController();
      fetch(url, { ...init, signal: connection.signal }).catch(() => {});
      await until(condition);
      connection.abort();
      throw new TypeError('The connection was lost.');
    },
  });
  return { client, attempts };
}

describe('with Evercrew-Chat', () => {
  const said = async (chat) => (await chat.messages()).map(({ text }) => text);

  test('only the last user message joins the chat, which is created if need be', async () => {
    const chat = { id: 'from-a-front-end' };
    await create('First.', {}, inChat(chat));
    const play = stage.play('Second reply.');
    const messages = [{ role: 'system', content: 'Ignored.' }, user(image), user(play.text)];
    expect(textOf(await WAYS.streamed({ model: 'The Boss', messages }, inChat(chat)))).toBe('Second reply.');
    expect(JSON.stringify(play.requests[0].messages)).not.toContain('Ignored.');
    expect(await said(await server.chat(chat))).toEqual(['First.', 'Echo: First.', play.text, 'Second reply.']);
    await expect(create('Hi', { model: 'plain' }, inChat(chat))).rejects.toThrow(/409 .* with the agent "boss"/);
  });

  test("it waits for a job that it answers, but not for others' jobs, and leaves out others' turns", async () => {
    const chat = await server.chat();
    const other = await chat.dispatch(stage.play(stalls()).text);
    onTestFinished(() => server.post(`/v1/jobs/${other.id}/cancel`));
    const asking = stage.play(costing(500, asks('Which?')));
    expect(textOf(await create(stage.play(dispatches(asking.text), 'Asked.').text, {}, inChat(chat)))).toBe(
      'Asked.\n\nNews: Which?',
    );

    const [{ id: jobId }] = (await server.get(`/v1/jobs?chat=${chat.id}&status=waiting_for_input`)).jobs;
    const answer = stage.play(() => chat.ask('Meanwhile.').then(() => costing(50, finishes('Red it is.'))));
    asking.whenSurfaced(costing(3, { text: 'Red.' }));
    const play = stage.play(
      costing(1, calls('_sre_Worker_Answer', { jobId, answer: answer.text })),
      costing(2, { text: 'Passed on.' }),
    );
    const completion = await create(play.text, {}, inChat(chat));
    expect([textOf(completion), completion.usage.prompt_tokens]).toEqual(['Passed on.\n\nRed.', 56]);
  });

  test('a job that is cancelled holds the request no longer', async () => {
    const chat = await server.chat();
    const completion = create(stage.play(dispatches(stage.play(stalls()).text), 'On it.').text, {}, inChat(chat));
    const job = await until(async () => (await server.get(`/v1/jobs?chat=${chat.id}`)).jobs[0]);
    await server.post(`/v1/jobs/${job.id}/cancel`);
    expect(textOf(await completion)).toBe('On it.');
  });

  test('the same Idempotency-Key gives the same reply, and the same words without one are a new message', async () => {
    const chat = await server.chat();
    const play = stage.play(dispatches(stage.play(finishes('42')).text), 'On it.');
    const keyed = inChat(chat, { 'Idempotency-Key': 'any text / at all' });
    const first = await create(play.text, {}, keyed);
    await create('Yes.', {}, inChat(chat));
    await create('Yes.', {}, inChat(chat, { 'X-Stainless-Retry-Count': '1' }));
    const again = await WAYS.streamed(bodyFor(play.text), keyed);
    expect([textOf(again), again.usage]).toEqual(['On it.\n\nNews: 42', first.usage]);
    expect(await said(chat)).toEqual([play.text, 'On it.', 'News: 42', 'Yes.', 'Echo: Yes.', 'Yes.', 'Echo: Yes.']);
    await expect(create('Other words.', {}, keyed)).rejects.toMatchObject({ status: 409 });
  });

  test("the work outlives a lost connection, and the client's own retry joins it", async () => {
    const chat = await server.chat();
    const chore = stage.chore(() => until(() => attempts.length > 1).then(() => ({})));
    const { client, attempts } = losingFirstAttempt(() => chore.runs[0]);
    const play = stage.play(chore.call, 'Done.');
    expect(textOf(await client.chat.completions.create(bodyFor(play.text), inChat(chat)))).toBe('Done.');
    expect(await said(chat)).toEqual([play.text, 'Done.']);
    expect(chore.runs).toHaveLength(1);
  });
});

test('an agent that another process hosts answers too, and is refused once that has gone', async () => {
  server.folder.write(
    'elsewhere.mjs',
    `import { Agent } from 'evercrew';
     const agent = new Agent({ name: 'Elsewhere', model: 'test-model', mode: 'worker' });
     await agent.start();
     console.log('ready');
     process.stdin.once('data', () => agent.close().then(() => process.exit()));`,
  );
  const program = server.folder.node(['elsewhere.mjs'], stage.env);
  onTestFinished(() => program.kill('SIGKILL'));
  await program.printed(/ready/);
  const play = stage.play(dispatches(stage.play(finishes('42')).text), 'On it.');
  expect(textOf(await WAYS.streamed(bodyFor(play.text, { model: 'elsewhere' })))).toBe('On it.\n\nNews: 42');

  program.stdin.write('close\n');
  await program.exited;
  await expect(create('Hi', { model: 'elsewhere' }, { maxRetries: 0 })).rejects.toThrow(/503 No running process/);
});

test('after kill -9 a throwaway chat is gone, and a retry joins its message in a durable one', async () => {
  const chat = await server.chat();
  const [thrown, kept] = [stage.chore(hangs), stage.play(stalls(), 'Done.')];
  const lost = [
    create(stage.play(thrown.call).text, {}, { maxRetries: 0 }),
    create(kept.text, {}, { ...inChat(chat), maxRetries: 0 }),
  ].map((request) => request.catch((error) => error));
  await until(() => thrown.runs[0] && kept.requests[0]);
  expect(server.process.stderr.replace(/.*("A turn failed"}|ignores body\..*)\n/g, '')).toBe('');
  await server.process.kill('SIGKILL');
  for (const error of await Promise.all(lost)) expect(error).toBeInstanceOf(OpenAI.APIConnectionError);
  await server.start();

  // On Postgres, the killed process first has to stay silent for a while.
  await expect.poll(() => isErased(thrown.runs[0].chatId)).toBe(true);
  expect(textOf(await create(kept.text, {}, inChat(chat, { 'X-Stainless-Retry-Count': '1' })))).toBe('Done.');
  expect(await chat.messages()).toHaveLength(2);
});
