import { expect, test } from 'vitest';
import { attempt, delta, modelServer, refusing, STOP, streaming, transcriptAfter } from '../../support/model-server.js';

const FINE = streaming(delta({ content: 'Fine.' }, 'stop'));
const user = (text) => ({ role: 'user', text });
const call = (id, more) => ({ id, name: 'f', arguments: {}, result: 'Done.', ...more });
const assistant = (text, ...calls) => ({ role: 'assistant', text, calls });
const ROUND = [user('Hi'), assistant('', call('call-1'))];

/** A server that refuses the requests for which `objects` is true. */
const picky = (objects, status, message) =>
  modelServer((response, body) => (objects(body) ? refusing(status, message) : FINE)(response));

const block = (index, fields) => ({ type: 'reasoning.text', format: 'v1', index, ...fields });
const sealed = (data) => ({ type: 'reasoning.encrypted', index: 0, data });
const SIGNED = streaming(
  delta({
    role: 'assistant',
    reasoning: 'ha',
    channel: 'analysis',
    reasoning_details: [block(0, { text: 'ha', signature: '' })],
  }),
  delta({ reasoning: 'ha', channel: 'analysis', reasoning_details: [block(0, { text: 'ha' })], token_id: 4 }),
  delta({ reasoning: null, reasoning_details: [block(1, { text: 'Next' }), block(0, { signature: 'S0' })] }),
  delta({ reasoning_details: [block(1, { signature: 'S1' }), block(1, { text: 'Third' }), sealed('A'), sealed('B')] }),
  delta({ vendor: { mark: 'M' }, reasoning_details: [], annotations: [] }),
  delta({ vendor: { mark: 'M', more: 1 }, tool_calls: [{ index: 0, id: 'a', function: { name: 'f', seal: 'F' } }] }),
  delta({ tool_calls: [{ index: 0, extra_content: { google: { thought_signature: 'G' } }, unused: null }] }, 'stop'),
);
const PLAIN_MESSAGE = {
  role: 'assistant',
  content: null,
  tool_calls: [{ id: 'a', type: 'function', function: { name: 'f', arguments: '{}' } }],
};

test("a server's own fields go back whole and in place, to that model on that server only", async () => {
  const server = await modelServer(SIGNED);
  const transcript = transcriptAfter((await server.ask({ model: 'one' })).outcome);
  const sentTo = async ({ ask }, model) => (await ask({ model, transcript })).seen.body.messages[1];
  expect(await sentTo(server, 'one')).toEqual({
    ...PLAIN_MESSAGE,
    reasoning: 'haha',
    channel: 'analysis',
    vendor: { mark: 'M', more: 1 },
    reasoning_details: [
      block(0, { text: 'haha', signature: 'S0' }),
      block(1, { text: 'Next', signature: 'S1' }),
      block(1, { text: 'Third' }),
      sealed('A'),
      sealed('B'),
    ],
    tool_calls: [
      {
        id: 'a',
        type: 'function',
        function: { name: 'f', arguments: '{}', seal: 'F' },
        extra_content: { google: { thought_signature: 'G' } },
      },
    ],
  });
  expect(await sentTo(server, 'another')).toEqual(PLAIN_MESSAGE);
  expect(await sentTo(await modelServer(FINE), 'one')).toEqual(PLAIN_MESSAGE);
});

test.each([
  ['a field that it does not take is left out from then on', "property 'channel' is unsupported", 1, true],
  ['signatures that it rejects are left out of that request only', 'Invalid `signature` in `thinking` block', 2, false],
])('%s', async (_, message, requestsLater, keepsOthers) => {
  const server = await modelServer((response, { messages }) =>
    (messages[1]?.channel ? refusing(400, message) : SIGNED)(response),
  );
  const transcript = transcriptAfter((await server.ask()).outcome);
  const { outcome, seen } = await server.ask({ transcript });
  expect(outcome.calls).toHaveLength(1);
  expect('reasoning_details' in seen.body.messages[1]).toBe(keepsOthers);
  expect((await server.ask({ transcript })).bodies).toHaveLength(requestsLater);
});

test.each([
  ['content: null, with a 400', ({ messages }) => messages[1].content === null, 400, 'Bad request.'],
  [
    'content: null, with a 500',
    ({ messages }) => messages[1].content === null,
    500,
    "7 validation errors: {'loc': ('body', 'messages', 1, 'tool_call_id'), 'msg': 'Field required'}",
  ],
  [
    'stream_options',
    (body) => 'stream_options' in body,
    422,
    { message: { detail: [{ loc: ['body', 'stream_options'] }] } },
  ],
  [
    'max_tokens',
    (body) => body.max_completion_tokens !== 9 || body.max_tokens,
    400,
    "Unsupported parameter: 'max_tokens'.",
  ],
  [
    'a call with no reasoning',
    ({ messages }) => !messages[1].reasoning_content,
    400,
    'The `reasoning_content` in the thinking mode must be passed back to the API.',
  ],
  [
    'a call with no signature',
    ({ messages }) => !messages[1].tool_calls[0].extra_content,
    400,
    'Function call is missing a thought_signature in functionCall parts.',
  ],
  [
    "another server's call ids",
    ({ messages }) =>
      !/^[a-z\d]{9}$/.test(messages[1].tool_calls[0].id) || messages[2].tool_call_id !== messages[1].tool_calls[0].id,
    400,
    'Tool call id was call-1 but must be a-z, A-Z, 0-9, with a length of 9.',
  ],
])('a server that refuses %s is asked another way, which is remembered', async (_, objects, status, message) => {
  const server = await picky(objects, status, message);
  const ask = () => server.ask({ transcript: ROUND, options: { outputTokens: 9 } });
  const first = await ask();
  expect(first.outcome.text).toBe('Fine.');
  expect(first.bodies).toHaveLength(2);
  expect((await ask()).bodies).toEqual([first.bodies[1]]);
});

test('a server that comes to refuse "" gets null again', async () => {
  let refused = null;
  const server = await picky(({ messages }) => messages[1].content === refused, 400, 'No.');
  const sent = async () => (await server.ask({ transcript: ROUND })).bodies.map(({ messages }) => messages[1].content);
  expect(await sent()).toEqual([null, '']);
  refused = '';
  expect(await sent()).toEqual(['', null]);
  expect(await sent()).toEqual([null]);
});

test('several objections are met in one attempt', async () => {
  const server = await modelServer((response, body) => {
    if (body.messages[1].content === null) return refusing(500, 'Oops.')(response);
    (body.stream_options ? refusing(400, 'Unknown field stream_options.') : FINE)(response);
  });
  const { outcome, bodies } = await server.ask({ transcript: ROUND });
  expect([outcome.text, bodies.length]).toEqual(['Fine.', 3]);
});

test.each([
  [400, 400, '400: First.', true],
  [500, 400, '500: First.', false],
  [400, 429, '429: Second.', false],
])('after %i and a guess that gets %i, the failure is %s', async (first, second, message, isLasting) => {
  const server = await modelServer((response, { messages }) =>
    (messages[1].content === null ? refusing(first, 'First.') : refusing(second, 'Second.'))(response),
  );
  for (const _ of ['nothing is remembered', 'from a failure']) {
    const { outcome, bodies } = await server.ask({ transcript: ROUND });
    expect(outcome).toMatchObject({ message: `The model server answered ${message}`, isLasting });
    expect(bodies.map(({ messages }) => messages[1].content)).toEqual([null, '']);
  }
});

test('a request is not put another way once text has been passed on', async () => {
  const server = await modelServer(streaming(delta({ content: 'Half' }), { error: { code: 500, message: 'Died.' } }));
  expect((await server.ask({ transcript: ROUND })).streamed.text).toBe('Half');
});

test('the field for the output limit can be chosen, and then stays', async () => {
  const options = { outputTokens: 9, outputTokensField: 'max_completion_tokens' };
  const { outcome, bodies } = await attempt(refusing(400, 'Unknown field max_tokens, max_completion_tokens.'), options);
  expect(outcome.isLasting).toBe(true);
  expect(bodies).toMatchObject([{ max_completion_tokens: 9 }]);
  expect(bodies[0]).not.toHaveProperty('max_tokens');
});

test('a template that wants roles to alternate gets that, with nothing lost', async () => {
  const server = await picky(({ messages }) => messages[0].role === 'system', 500, 'Conversation roles must alternate');
  const transcript = [
    ...ROUND,
    user('Stopped'),
    assistant(''),
    user('Failed'),
    assistant('One'),
    assistant('Two'),
    user('Now'),
  ];
  const { seen } = await server.ask({ system: 'Be brief.', transcript });
  expect(seen.body.messages.map(({ role, content }) => `${role}: ${content}`)).toEqual([
    'user: Be brief.\n\nHi',
    'assistant: null',
    'tool: Done.',
    'assistant: (interrupted)',
    'user: Stopped\n\nFailed',
    'assistant: One\n\nTwo',
    'user: Now',
  ]);
});

test('whatever the transcript holds, the request is one that a strict server takes', async () => {
  const transcript = [
    user('Half \ud83d'),
    assistant(' \n'),
    user(''),
    assistant('\n', call('a', { arguments: '{"broken', name: 'no such.skill', result: '' }), call('a'), call('')),
  ];
  const options = { body: { tool_choice: 'auto', parallel_tool_calls: false, stream_options: null } };
  const { body } = (await (await modelServer(FINE)).ask({ transcript, options })).seen;
  expect(Object.keys(body)).toEqual(['model', 'messages', 'stream']);

  const [first, second, { content, tool_calls }, ...results] = body.messages;
  expect([first.content, second.content, content]).toEqual(['Half \ufffd', '(empty)', null]);
  expect(tool_calls[0].function).toEqual({ name: 'no_such_skill', arguments: '{}' });
  const ids = tool_calls.map(({ id }) => id);
  expect(new Set(ids.filter(Boolean)).size).toBe(3);
  expect(results).toEqual(
    ['""', 'Done.', 'Done.'].map((content, nth) => ({ role: 'tool', tool_call_id: ids[nth], content })),
  );
});

test("a skill's schema has properties and no $schema", async () => {
  const tools = [{ name: 'f', description: 'Does.', parameters: { $schema: 'draft-07', type: 'object' } }];
  const { seen } = await (await modelServer(streaming(STOP))).ask({ tools });
  expect(seen.body.tools[0].function.parameters).toEqual({ type: 'object', properties: {} });
});
