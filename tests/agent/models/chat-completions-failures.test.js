import { expect, onTestFinished, test, vi } from 'vitest';
import { attempt, delta, frames, modelServer, refusing, STOP, sending, streaming } from '../../support/model-server.js';

test("settings reach the request, and an agent's own server gets nothing of the OpenAI account", async () => {
  vi.stubEnv('OPENAI_API_KEY', 'sk-account')
    .stubEnv('OPENAI_ORG_ID', 'org-account')
    .stubEnv('OPENAI_CUSTOM_HEADERS', 'X-Key: of-account');
  onTestFinished(() => vi.unstubAllEnvs());
  const options = { outputTokens: 9, temperature: 0, body: { seed: 1 }, headers: { 'x-own': 'yes' } };
  const { seen } = await attempt(streaming(STOP), options, '?api-version=2');
  expect(seen).toMatchObject({
    url: '/v1/chat/completions?api-version=2',
    headers: { 'x-own': 'yes' },
    body: { max_tokens: 9, temperature: 0, seed: 1 },
  });
  expect(JSON.stringify(seen)).not.toContain('account');
  expect((await attempt(streaming(STOP), { apiKey: 'own\n' })).seen.headers.authorization).toBe('Bearer own');
});

test.each([
  ['a stream with no finish', streaming(delta({ content: 'Half' })), /closed the stream before/, false],
  [
    'an error inside a stream',
    streaming(delta({ content: 'Half' }), { error: { message: 'Upstream died.' } }),
    /broke off.*Upstream died/,
    false,
  ],
  [
    'a reset connection',
    (response) => response.destroy(),
    /connection to the model server at 127.0.0.1:\d+ failed: other side closed/,
    false,
  ],
  ['silence', (response) => response.write(frames(delta({}))), /sent nothing for 0.2 s/, false, { silenceMs: 200 }],
  [
    'a page from a proxy',
    (response) => response.writeHead(502).end('<h1>Bad Gateway</h1>'),
    /answered 502: <h1>Bad Gateway/,
    false,
  ],
  [
    'a refusal in another field',
    (response) => response.writeHead(422).end('{"detail":"No such field."}'),
    /answered 422: No such field/,
    true,
  ],
  [
    'a refusal in a list',
    (response) => response.writeHead(400).end('[{"error":{"message":"Listed."}}]'),
    /answered 400: Listed/,
    true,
  ],
  [
    '[DONE] with no finish',
    sending(`${frames(delta({ content: 'Half' }))}data: [DONE]\n\n`),
    /closed the stream/,
    false,
  ],
  ['half a JSON body', sending('{"choices":[{"mess'), /closed the stream before/, false],
  ['a broken frame', sending(`data: {"choices":[{"del\n\n${frames(STOP)}`), /a frame that is not JSON/, false],
  ['a frame of endless depth', sending(`data: ${'['.repeat(5000)}\n\n`), /more than 100 levels/, false],
  ['a web page with a 200', sending('<!doctype html>'), /Check the base URL. It sent: <!doctype/, false],
  ['an error as the body of a 200', sending('{"error":"No model loaded."}'), /broke off.*No model loaded/, false],
  ['an error event', sending('event: error\ndata: {"message":"Overloaded."}\n\n'), /reply: Overloaded.$/, false],
  ['an error event in plain words', sending('event: error\ndata: Overloaded.\n\n'), /reply: Overloaded.$/, false],
  ['an error field', sending('error: {"code":503,"message":"No slot."}\n\n'), /reply: No slot.$/, false],
  ['a bare error in a stream', sending(`${frames(delta({}))}{"error":{"message":"Died."}}`), /reply: Died.$/, false],
  ['an error in a choice', streaming({ choices: [{ error: { message: 'Died.' } }] }), /reply: Died.$/, false],
  ['an error frame that names a 402', streaming({ error: { code: 402, message: 'Pay.' } }), /reply: Pay.$/, true],
  ['a finish by failure', streaming(delta({ content: 'Half' }, 'network_error')), /reason "network_error"/, false],
  ['a content filter', streaming(delta({}, 'content_filter')), /content filter withheld/, true],
  ['an empty balance', refusing(429, 'Insufficient balance.'), /429: Insufficient balance/, true],
  ['a quota for each minute', refusing(429, 'You exceeded your current quota.'), /429: You exceeded/, false],
  [
    "a router's refusal",
    refusing(400, { error: { message: 'Provider returned error', metadata: { raw: 'No such tool.' } } }),
    /400: Provider returned error: No such tool/,
    true,
  ],
  ['a key in a frame', sending('data: {sk-own-secret\n\n'), /JSON: {\[redacted]$/, false, { apiKey: 'sk-own-secret' }],
])('%s is a failure with its cause', async (_, respond, message, isLasting, options = {}) => {
  expect((await attempt(respond, options)).outcome).toMatchObject({
    name: 'ModelError',
    message: expect.stringMatching(message),
    isLasting,
    overflow: undefined,
  });
});

test.each([
  [{ 'retry-after': '1.5' }, 1500],
  [{ 'retry-after': '9', 'retry-after-ms': '20' }, 20],
  [{ 'retry-after': new Date(0).toUTCString() }, 0],
  [{ 'retry-after': 'soon' }, undefined],
])('%j asks for a wait of %s ms', async (headers, ms) => {
  expect((await attempt((response) => response.writeHead(429, headers).end())).outcome.retryAfterMs).toBe(ms);
});

test('a wait may be asked for in the body', async () => {
  const { outcome } = await attempt(refusing(429, [{ error: { message: 'Wait.', details: [{ retryDelay: '23s' }] } }]));
  expect(outcome.retryAfterMs).toBe(23_000);
});

test('keep-alives bridge a silence, but not for ever', async () => {
  const { outcome } = await attempt(
    (response) => {
      const timer = setInterval(() => response.write(`: processing\n\n${frames({ choices: [] })}`), 5);
      response.on('close', () => clearInterval(timer));
    },
    { silenceMs: 400 },
  );
  expect(outcome).toMatchObject({ message: 'The model server sent only keep-alives for 1.6 s.', isLasting: false });
});

test("a silenceMs beyond the patience of Node's fetch holds", async () => {
  const key = Symbol.for('undici.globalDispatcher.1');
  await attempt(streaming(STOP));
  const usual = globalThis[key];
  globalThis[key] = new usual.constructor({ headersTimeout: 1 });
  onTestFinished(() => {
    globalThis[key] = usual;
  });
  const held = [];
  const server = await modelServer((response) => held.push(response));
  const patient = server.ask({ options: { silenceMs: 600_000 } });
  await expect.poll(() => held.length).toBe(1);
  expect((await server.ask()).outcome.message).toMatch(/timed out|timeout/i);
  held[0].end(frames(delta({ content: 'At last.' }, 'stop')));
  expect((await patient).outcome.text).toBe('At last.');
});

test.each([
  [
    'OpenAI',
    400,
    "This model's maximum context length is 128000 tokens. However, your messages resulted in 130000 tokens.",
    128000,
  ],
  ['OpenAI, newer', 400, 'Your input exceeds the context window of this model.'],
  [
    'Azure',
    400,
    'Input tokens exceed the configured limit of 272000 tokens. Your messages resulted in 300000 tokens.',
    272000,
  ],
  ['a code alone', 400, { error: { message: 'No.', code: 'context_length_exceeded' } }],
  [
    'OpenRouter',
    400,
    "This endpoint's maximum context length is 32768 tokens. However, you requested about 40000 tokens.",
    32768,
  ],
  [
    'a provider behind OpenRouter',
    400,
    {
      error: {
        message: 'Provider returned error',
        metadata: { raw: '{"message":"Input is too long for requested model."}' },
      },
    },
  ],
  [
    'Gemini',
    400,
    [{ error: { message: 'The input token count (337807) exceeds the maximum number of tokens allowed (65536).' } }],
    65536,
  ],
  ['Anthropic', 400, 'prompt is too long: 213462 tokens > 200000 maximum', 200000],
  [
    'Anthropic, with the output',
    400,
    'input length and `max_tokens` exceed context limit: 190000 + 20000 > 200000',
    200000,
  ],
  [
    'vLLM',
    400,
    { object: 'error', message: 'The decoder prompt (length 5000) is longer than the maximum model length of 4096.' },
    4096,
  ],
  [
    'llama.cpp',
    400,
    {
      error: {
        message: 'the request exceeds the available context size, try increasing it',
        n_prompt_tokens: 9000,
        n_ctx: 8192,
      },
    },
    8192,
  ],
  ['llama.cpp, with a 500', 500, 'Context size has been exceeded.'],
  ['llama-cpp-python', 400, 'Requested tokens (700) exceed context window of 512', 512],
  [
    'LM Studio',
    400,
    {
      error:
        'Trying to keep the first 111490 tokens when context the overflows. However, the model is loaded with context length of only 32768 tokens.',
    },
    32768,
  ],
  ['Mistral', 400, 'Prompt contains 40000 tokens, too large for model with 32768 maximum context length', 32768],
  ['xAI', 400, "This model's maximum prompt length is 131072 but the request contains 140000 tokens.", 131072],
  ['Groq', 400, 'Please reduce the length of the messages or completion.'],
  ['Alibaba', 400, 'Range of input length should be [1, 6000]', 6000],
  ['MiniMax', 400, 'invalid params, context window exceeds limit'],
  ['Cohere', 400, 'too many tokens: the prompt cannot exceed 4081'],
  [
    'a limit that one request exceeds',
    429,
    'Request too large for gpt-4o on tokens per min (TPM): Limit 30000, Requested 50000.',
  ],
  ['a proxy', 413, 'Entity'],
])(
  'too long a request is recognised from %s, also inside a stream',
  async (_, status, body, windowTokens = undefined) => {
    const [first] = [body].flat();
    const frame = typeof first === 'string' ? { error: { code: status, message: first } } : first;
    for (const respond of [refusing(status, body), streaming(frame)]) {
      const { outcome, bodies } = await attempt(respond);
      expect(outcome.overflow).toEqual({ certainty: 'certain', windowTokens });
      expect(outcome.isLasting).toBe(true);
      expect(bodies).toHaveLength(1);
    }
  },
);

test.each([
  [429, 'Rate limit reached. Reduce the length of the prompt, or try again later.'],
  [400, 'max_tokens is too large: 99999. This model supports at most 16384 completion tokens.'],
  [422, { detail: [{ msg: 'Bad type', input: 'Why is my prompt too long?' }] }],
  [500, "2 validation errors: {'input': 'Why is my prompt too long?'}"],
])('%i %j is not taken for too long a request', async (status, body) => {
  expect((await attempt(refusing(status, body))).outcome).toMatchObject({ name: 'ModelError', overflow: undefined });
});

test.each([
  ['no bytes', sending('')],
  ['only [DONE]', sending('data: [DONE]\n\n')],
  ['only a role', streaming(delta({ role: 'assistant', content: '' }))],
  ['headers and a dropped connection', (response) => response.write(': ping\n\n', () => response.socket.end())],
])('a 200 with %s names the context window as a likely cause', async (_, respond) => {
  expect((await attempt(respond)).outcome).toMatchObject({
    message: expect.stringMatching(/empty stream.*likely.*context window/),
    isLasting: false,
    overflow: { certainty: 'likely' },
  });
});
