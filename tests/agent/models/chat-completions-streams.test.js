import { setImmediate as nextTick } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { FrameReader } from '../../../dist/src/agent/models/chat-completions/frames.js';
import { attempt, delta, frames, modelServer, STOP, sending, streaming } from '../../support/model-server.js';

const piece = (index, id, name, args) => ({ index, id, function: { name, arguments: args } });
const none = undefined;

test.each([
  [
    'two ids under one index',
    [piece(0, 'a', 'f', '{"x":1}'), piece(0, 'b', 'f', '{"x":2}')],
    ['a f {"x":1}', 'b f {"x":2}'],
  ],
  [
    'no index',
    [piece(none, 'a', 'f', '{"x"'), piece(none, 'b', 'g', '{}'), piece(none, 'a', none, ':1}')],
    ['a f {"x":1}', 'b g {}'],
  ],
  [
    'pieces of two calls in turn',
    [piece(0, 'a', 'f', '{'), piece(1, 'b', 'g', '{'), piece(0, none, none, '}'), piece(1, none, none, '}')],
    ['a f {}', 'b g {}'],
  ],
  [
    'the id and name in every piece',
    [piece(0, 'a', 'f', '{"x":'), piece(0, 'a', 'f', '{}'), piece(0, 'a', 'f', '}'), piece(0, null, null, null)],
    ['a f {"x":{}}'],
  ],
  ['a new id in every piece', [piece(0, 'a', 'f', '{"x"'), piece(0, 'b', none, ':1}')], ['a f {"x":1}']],
  [
    'neither id nor index',
    [piece(none, '', 'f', '{"x":1}'), piece(none, '', 'f', '{"x":1}'), piece(none, '', 'g', '')],
    ['- f {"x":1}', '- f {"x":1}', '- g '],
  ],
  ['one id for two calls', [piece(0, 'a', 'f', '{}'), piece(1, 'a', 'f', '{}')], ['a f {}', 'a f {}']],
  ['arguments as an object', [piece(0, 'a', 'f', { x: 1 })], ['a f {"x":1}']],
  ['arguments encoded twice', [piece(0, 'a', 'f', JSON.stringify('{"x":1}'))], ['a f {"x":1}']],
  ['null for arguments', [piece(0, 'a', 'f', 'null')], ['a f ']],
  [
    'a placeholder first',
    [piece(0, 'a', 'f', '{}'), piece(0, none, none, '{"x"'), piece(0, none, none, ':1}')],
    ['a f {"x":1}'],
  ],
  [
    'the whole once more at the end',
    [piece(0, 'a', 'f', '{"x"'), piece(0, none, none, ':1}'), piece(0, 'a', 'f', '{"x":1}')],
    ['a f {"x":1}'],
  ],
  ['a piece with nothing in it', [piece(0, 'a', 'f', '{}'), piece(1, null, '', '')], ['a f {}']],
])('calls are put together with %s, though the reason is "stop"', async (_, pieces, expected) => {
  const { outcome } = await attempt(streaming(...pieces.map((one) => delta({ tool_calls: [one] })), STOP));
  expect(outcome.calls.map((call) => `${call.id ?? '-'} ${call.name} ${call.arguments}`)).toEqual(expected);
});

const contents = (...pieces) => pieces.map((content) => delta({ content }));

test.each([
  ['reasoning_content', [delta({ reasoning_content: 'Hm.', reasoning: 'Hm.' }), ...contents('Hi')], 'Hm.', 'Hi'],
  ['reasoning', [delta({ reasoning: 'Hm.', reasoning_details: [{ text: 'Hm.' }] }), ...contents('Hi')], 'Hm.', 'Hi'],
  ['reasoning_details', [delta({ reasoning_details: [{ summary: 'Hm.' }] }), ...contents('Hi')], 'Hm.', 'Hi'],
  [
    'parts',
    contents([{ type: 'thinking', thinking: [{ type: 'text', text: 'Hm.' }] }], [{ type: 'text', text: 'Hi' }]),
    'Hm.',
    'Hi',
  ],
  ['tags', contents('\n<thi', 'nk>1 <', ' 2</th', 'ink>\n', '\nHi'), '1 < 2', 'Hi'],
  ['a tag that is never closed', contents('<thought>Hm.<'), 'Hm.<', ''],
  ['tags further on', contents('Use ', '<think>x</think>'), '', 'Use <think>x</think>'],
  ['what only begins like a tag', contents(' <th'), '', ' <th'],
])('thinking and text are told apart in %s', async (_, chunks, thinking, text) => {
  const { outcome, streamed } = await attempt(streaming(...chunks, STOP));
  expect(streamed).toEqual({ thinking, text });
  expect(outcome.text).toBe(text);
});

const HI = JSON.stringify(delta({ content: 'Hi' }));
const END = JSON.stringify(STOP);

test.each([
  ['no blank lines', sending(`data:${HI}\ndata:${END}`)],
  [
    'a frame over several lines',
    sending(`data: {"choices":\r\ndata: [{"delta":{"content":"Hi"}}]}\r\n\r\ndata: ${END}\r\n\r\n`),
  ],
  [
    'a byte order mark and pings',
    sending(`\ufeffdata: ${HI}\n\nevent: ping\ndata: ping\n\ndata:\n\nid: 1\ndata: ${END}\n\n`),
  ],
  [
    'empty chunks',
    streaming({ choices: [] }, {}, null, delta({ content: 'Hi' }), { choices: [{}], error: null }, STOP),
  ],
  [
    'the message again at the end',
    streaming(delta({ content: 'Hi' }), { choices: [{ message: { content: 'Hi' }, finish_reason: 'stop' }] }),
  ],
  [
    'no end after [DONE]',
    (response) => response.write(`data: ${HI}\n\ndata: ${END}\n\ndata: [DONE]\n\ndata: ${HI}\n\n`),
  ],
])('a stream with %s is read', async (_, respond) => {
  expect((await attempt(respond)).outcome).toMatchObject({ text: 'Hi', calls: [], isCut: false });
});

test('a server that does not stream is understood', async () => {
  const message = { content: 'Hi', tool_calls: [piece(none, none, 'f', ''), piece(none, none, 'f', '')] };
  const body = { choices: [{ message }], usage: { prompt_tokens: 3, completion_tokens: 4 } };
  const { outcome, streamed } = await attempt(sending(`\n\n${JSON.stringify(body, null, 2)}`));
  expect(outcome).toMatchObject({ calls: [{ name: 'f' }, { name: 'f' }], usage: { inputTokens: 3, outputTokens: 4 } });
  expect(streamed.text).toBe('Hi');
});

const usage = { prompt_tokens: 7, completion_tokens: 5 };
const zeros = { usage: { prompt_tokens: 0, completion_tokens: 0 } };

test.each([
  ['after the finish', [STOP, { choices: [], usage }]],
  ['early, with zeros later', [{ usage }, { ...STOP, ...zeros }]],
  ['in halves', [{ usage: { prompt_tokens: 7 } }, { ...STOP, usage: { completion_tokens: 5 } }]],
  ['in the choice', [{ choices: [{ finish_reason: 'stop', usage }] }]],
  ["under Groq's name", [{ ...STOP, x_groq: { usage } }]],
])('usage is read %s', async (_, chunks) => {
  expect((await attempt(streaming(...chunks))).outcome.usage).toEqual({ inputTokens: 7, outputTokens: 5 });
});

test.each([{}, zeros])('usage is estimated where the server sends %j', async (last) => {
  const { outcome, seen } = await attempt(streaming(...contents('Twelve chars'), { ...STOP, ...last }));
  expect(outcome.usage).toEqual({ inputTokens: Math.ceil(JSON.stringify(seen.body).length / 4), outputTokens: 3 });
});

test.each(['length', 'MAX_TOKENS', 'model_length'])('the reason %s means that the reply was cut', async (reason) => {
  expect((await attempt(streaming(delta({ content: 'And' }, reason)))).outcome).toMatchObject({
    text: 'And',
    isCut: true,
  });
});

test('a call that a content filter cut short is dropped', async () => {
  const { outcome } = await attempt(
    streaming(delta({ content: 'So', tool_calls: [piece(0, 'a', 'f', '')] }, 'content_filter')),
  );
  expect(outcome).toMatchObject({ text: 'So', calls: [] });
});

/** Cuts a string or a buffer at these places, each taken modulo its length. */
function cutAt(whole, places) {
  const ends = [...new Set([...places.map((place) => place % (whole.length + 1)), whole.length])].sort((a, b) => a - b);
  return ends.map((end, index) => whole.slice(ends[index - 1] ?? 0, end));
}

const words = fc.string({ unit: fc.constantFrom(...'a "\\\n\r{}<:é語😀\u2028\0', 'data: ', '[DONE]'), maxLength: 20 });
const places = (maxLength) => fc.array(fc.nat(), { maxLength, size: 'max' });
const replies = fc.record({
  thinking: words,
  isTagged: fc.boolean(),
  text: words.map((rest) => `語${rest}`),
  args: fc.array(fc.record({ value: words }, { noNullPrototype: true }), { maxLength: 3 }),
  newline: fc.constantFrom('\n', '\r\n', '\r'),
  pieceCuts: places(6),
  byteCuts: places(30),
});

test('a reply is the same wherever its stream is cut, also inside a character', async () => {
  let packets;
  const server = await modelServer(async (response) => {
    for (const packet of packets) {
      await new Promise((resolve) => response.write(packet, resolve));
      await nextTick();
    }
    response.end();
  });
  const holds = async ({ thinking, isTagged, text, args, newline, pieceCuts, byteCuts }) => {
    const calls = args.map((value, index) => ({ id: `c${index}`, name: 'f', arguments: JSON.stringify(value) }));
    const chunks = [
      ...(isTagged ? [] : cutAt(thinking, pieceCuts).map((part) => delta({ reasoning_content: part }))),
      ...contents(...cutAt(isTagged ? `<think>${thinking}</think>${text}` : text, pieceCuts)),
      ...calls.flatMap((call, index) =>
        cutAt(call.arguments, pieceCuts).map((part) => delta({ tool_calls: [piece(index, call.id, 'f', part)] })),
      ),
      STOP,
      { choices: [], usage },
    ];
    const bytes = Buffer.from(`: 😀\n\n${frames(...chunks)}data: [DONE]\n\n`.replaceAll('\n', newline));
    const insideCharacters = [...bytes.keys()].filter((index) => bytes[index] >> 6 === 0b10);
    packets = cutAt(bytes, [...byteCuts, ...insideCharacters.filter((_, nth) => (nth + byteCuts.length) % 3 === 0)]);

    const { outcome, streamed } = await server.ask();
    expect(outcome).toMatchObject({ text, calls, usage: { inputTokens: 7, outputTokens: 5 } });
    expect(streamed).toEqual({ text, thinking });

    // A socket may join packets again, so the reader also gets them directly, and byte by byte.
    for (const parts of [packets, cutAt(bytes, [...bytes.keys()])]) {
      const read = [];
      const reader = new FrameReader((chunk) => read.push(chunk));
      for (const part of parts) reader.push(part);
      expect(read).toEqual(chunks);
    }
  };
  await fc.assert(fc.asyncProperty(replies, holds), { seed: 7, numRuns: 100 });
});

const offering = (...names) => names.map((name) => ({ name, description: '', parameters: {} }));

test.each([
  ['under one index', [piece(0, 'a', 'stock_le', ''), piece(0, none, 'vel', '{}')], ['stock_level']],
  [
    'with its id each time',
    [piece(none, 'a', 'sto', ''), piece(none, 'a', 'ck_le', ''), piece(none, 'a', 'vel', '{}')],
    ['stock_level'],
  ],
  ['with neither id nor index', [piece(none, none, 'stock_le', ''), piece(none, none, 'vel', '{}')], ['stock_level']],
  ['with a new id each time', [piece(0, 'a', 'stock_le', ''), piece(0, 'b', 'vel', '{}')], ['stock_level']],
  ['as the whole so far', [piece(0, 'a', 'stock_le', ''), piece(0, 'a', 'stock_level', '{}')], ['stock_level']],
  ['beginning with another name', [piece(0, 'a', 'stock', ''), piece(0, none, '_level', '{}')], ['stock_level']],
  ['that is not on offer', [piece(0, 'a', 'no_su', ''), piece(0, none, 'ch', '{}')], ['no_such']],
  ['or repeated whole', [piece(0, 'a', 'stock', ''), piece(0, 'a', 'stock', '{}')], ['stock']],
  ['but not two calls', [piece(0, 'a', 'stock', ''), piece(0, 'b', 'stock_level', '')], ['stock', 'stock_level']],
  ['nor two without ids', [piece(0, none, 'stock', ''), piece(0, none, 'order', '')], ['stock', 'order']],
])('a name that comes in pieces %s', async (_, pieces, names) => {
  const server = await modelServer(streaming(...pieces.map((one) => delta({ tool_calls: [one] })), STOP));
  const { outcome } = await server.ask({ tools: offering('stock', 'stock_level', 'order') });
  expect(outcome.calls.map(({ name }) => name)).toEqual(names);
});

test('arguments that come as an object keep every digit', async () => {
  const frame = frames(delta({ tool_calls: [piece(0, 'a', 'f', { id: 1 })] }, 'stop'));
  const { outcome } = await attempt(sending(frame.replace('"id":1', '"id":7310552198804410371')));
  expect(outcome.calls[0].arguments).toBe('{"id":"7310552198804410371"}');
});

test.each([
  ['Hm.\n</think>\n\nHi', 'Hm.\n', 'Hi'],
  ['Hm.</think>**Hi**', 'Hm.', '**Hi**'],
  ['So it is 4. </think> Four', 'So it is 4. ', 'Four'],
  ['That makes 4 </think>\n\n4', 'That makes 4 ', '4'],
  ['I should say hi</think> hello', 'I should say hi', 'hello'],
  ['I should greet</think>Hi', 'I should greet', 'Hi'],
  ['</think>\nHi', '', 'Hi'],
  ['All of it.\n</think>', 'All of it.\n', ''],
  [
    'They ask about `</think>`.\n</think>\nIt is a tag, as in </think>.',
    'They ask about `</think>`.\n',
    'It is a tag, as in </think>.',
  ],
  ...[
    'The tag </think> ends reasoning.',
    '</think> is a closing tag.',
    'It ends with </think>',
    'Yes. </think> is the closing tag.',
    'The closing tag is:\n</think>\nPut it last.',
    'It ends with the tag</think>',
    'Like so\n\n    </think>\n',
    '|</think>| closes |',
    'It ends with </think>.',
    'Use "</think>" or `x</think>`.',
    'Like so:\n```\nHm.\n</think>\n```',
    'Wrap it: <think>\nHm.\n</think>\nDone.',
  ].map((text) => [text, '', text]),
])('in %j, the reasoning is %j', async (whole, thinking, text) => {
  for (const pieces of [[whole], [...whole]]) {
    const { outcome, streamed } = await attempt(streaming(...contents(...pieces), STOP));
    expect(streamed).toEqual({ thinking, text });
    expect(outcome.text).toBe(text);
  }
});

test('once a model is known to begin in its reasoning, none of that is shown, until it no longer does', async () => {
  const replies = ['Hm.</think>One', 'Hm.</think>Two', 'Three', 'Four'];
  const server = await modelServer((response) => streaming(...contents(...replies.shift()), STOP)(response));
  const shown = [];
  for (const _ of [...replies]) {
    const pieces = [];
    await server.ask({ onText: (text) => pieces.push(text), onReset: () => pieces.push('(reset)') });
    shown.push(pieces.join('|'));
  }
  expect(shown).toEqual(['H|m|.|(reset)|On|e', 'Tw|o', 'Three', 'F|o|u|r']);
});

test.each([
  [
    {
      prompt_tokens_details: { cached_tokens: 4 },
      completion_tokens_details: { reasoning_tokens: 3 },
      total_tokens: 12,
    },
    4,
    5,
    3,
  ],
  [{ prompt_cache_hit_tokens: 4 }, 4, 5],
  [{ total_tokens: 42 }, undefined, 35, 30],
  [{ total_tokens: 14, completion_tokens_details: { reasoning_tokens: 2 } }, undefined, 7, 2],
  [{ completion_tokens_details: { reasoning_tokens: 30 } }, undefined, 35, 30],
  [{ prompt_tokens_details: { cached_tokens: 99 } }, 7, 5],
])(
  'cached and reasoning tokens are parts of the whole in %j',
  async (more, cachedInputTokens, outputTokens, reasoningTokens = undefined) => {
    const { outcome } = await attempt(streaming({ ...STOP, usage: { ...usage, ...more } }));
    expect(outcome.usage).toEqual({ inputTokens: 7, cachedInputTokens, outputTokens, reasoningTokens });
  },
);

test('a reply that is cut before any tag counts as reasoning only once the model has twice begun so', async () => {
  const replies = [['Hm.</think>A'], ['Long', 'length'], ['Hm.</think>B'], ['Hm.</think>C'], ['Hm', 'length']];
  const server = await modelServer((response) => {
    const [content, reason = 'stop'] = replies.shift();
    streaming(delta({ content }, reason))(response);
  });
  const texts = [];
  while (replies.length > 0) texts.push((await server.ask()).outcome.text);
  expect(texts).toEqual(['A', 'Long', 'B', 'C', '']);
});
