import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { Model } from 'evercrew';
import { expect, onTestFinished, test, vi } from 'vitest';
import { endpointOf } from '../../dist/src/model/model.js';
import { streamReply } from '../../dist/src/model/openai.js';

const frames = (...chunks) => chunks.map((chunk) => `data: ${JSON.stringify(chunk)}\n\n`).join('');
const delta = (delta, finish_reason = null) => ({ choices: [{ delta, finish_reason }] });
const streaming =
  (...chunks) =>
  (response) =>
    response.end(frames(...chunks));

/** One attempt against a server that answers as given. */
async function attempt(respond, options = {}, query = '') {
  const seen = {};
  const server = createServer(async (request, response) => {
    Object.assign(seen, { url: request.url, headers: request.headers, body: await json(request) });
    respond(response);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  const endpoint = endpointOf(
    Model.OpenAI('m', { baseURL: `http://127.0.0.1:${server.address().port}/v1${query}`, ...options }),
  );
  const request = {
    system: '',
    transcript: [{ role: 'user', text: 'Hi' }],
    tools: [],
    signal: new AbortController().signal,
  };
  const outcome = await streamReply(endpoint, { ...request, onText() {}, onThinking() {} }).catch((error) => error);
  return { outcome, seen };
}

test("settings reach the request, and an agent's own server gets nothing of the OpenAI account", async () => {
  vi.stubEnv('OPENAI_API_KEY', 'sk-account')
    .stubEnv('OPENAI_ORG_ID', 'org-account')
    .stubEnv('OPENAI_CUSTOM_HEADERS', 'X-Key: of-account');
  onTestFinished(() => vi.unstubAllEnvs());
  const options = { outputTokens: 9, temperature: 0, body: { seed: 1 }, headers: { 'x-own': 'yes' } };
  const { seen } = await attempt(streaming(delta({}, 'stop')), options, '?api-version=2');
  expect(seen).toMatchObject({
    url: '/v1/chat/completions?api-version=2',
    headers: { 'x-own': 'yes' },
    body: { max_tokens: 9, temperature: 0, seed: 1 },
  });
  expect(JSON.stringify(seen)).not.toContain('account');
  expect((await attempt(streaming(delta({}, 'stop')), { apiKey: 'own\n' })).seen.headers.authorization).toBe(
    'Bearer own',
  );
});

test('calls are put together whatever their indexes, and usage is estimated where none comes', async () => {
  const call = (id, name, args) => delta({ tool_calls: [{ index: 0, id, function: { name, arguments: args } }] });
  const { outcome } = await attempt(
    streaming(
      { choices: [] },
      call('a', 'one', '{"x"'),
      call('a', 'one', ':1}'),
      call('b', 'two', { y: 2 }),
      delta({}, 'stop'),
    ),
  );
  expect(outcome.calls).toEqual([
    { id: 'a', name: 'one', arguments: '{"x":1}' },
    { id: 'b', name: 'two', arguments: '{"y":2}' },
  ]);
  expect(outcome.usage.inputTokens).toBeGreaterThan(0);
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
])('%s is a failure with its cause', async (_, respond, message, isLasting, options = {}) => {
  expect((await attempt(respond, options)).outcome).toMatchObject({
    name: 'ModelError',
    message: expect.stringMatching(message),
    isLasting,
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
