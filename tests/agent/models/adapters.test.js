// What the adapter over the AI SDK sends and reads, and which model a name and the environment come to.
import { createAnthropic } from '@ai-sdk/anthropic';
import { createOpenAI } from '@ai-sdk/openai';
import { Agent, defaultModel, Model, TAgentMode } from 'evercrew';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { costOf } from '../../../dist/src/agent/models/catalog.js';
import { endpointOf } from '../../../dist/src/agent/models/endpoint.js';
import { windowOf } from '../../../dist/src/core/context/window.js';
import { askModel, transcriptAfter } from '../../support/model-server.js';
import { providerServer } from '../../support/provider-server.js';

afterEach(() => vi.unstubAllEnvs());

let models = 0;
/** What is learnt of a model on a server is remembered, and ports are used again. */
const newName = () => `model-${++models}`;
const TOOLS = [{ name: 'f', description: 'Does it.', parameters: { type: 'object' } }];
const CALL = { calls: [{ name: 'f', arguments: {} }] };
const OPENAI = { OPENAI_API_KEY: 'o' };
const ANTHROPIC = { ANTHROPIC_API_KEY: 'a' };
const ELSEWHERE = { OPENAI_BASE_URL: 'http://127.0.0.1:1/v1' };

describe('choosing a model', () => {
  test.each([
    ['gpt-6-luna', OPENAI, 'responses', 'o'],
    ['gpt-6-luna', { ...OPENAI, OPENAI_BASE_URL: 'https://eu.api.openai.com/v1' }, 'responses', 'o'],
    ['gpt-6-luna', ELSEWHERE, 'chat'],
    [Model.OpenAI('m', { temperature: 0, reasoningEffort: 'low' }), OPENAI, 'responses', 'o'],
    [Model.OpenAI('m', { stopSequences: ['x'] }), OPENAI, 'chat', 'o'],
    [Model.OpenAI('m', { body: { seed: 1 } }), OPENAI, 'chat', 'o'],
    [Model.OpenAI('m', { api: 'chat' }), OPENAI, 'chat', 'o'],
    [Model.OpenAI('m', { api: 'responses' }), ELSEWHERE, 'responses'],
    ['claude-haiku-5-5', { ...OPENAI, ...ANTHROPIC }, 'messages', 'a'],
    ['claude-haiku-5-5', { ...ELSEWHERE, ...ANTHROPIC }, 'chat'],
    [Model.OpenAI('claude-haiku-5-5'), { ...OPENAI, ...ANTHROPIC }, 'responses', 'o'],
    [Model.Anthropic('m', { baseURL: 'http://127.0.0.1:1' }), ANTHROPIC, 'messages'],
  ])('%j with %j goes to %s', (model, env, api, apiKey = undefined) => {
    expect(endpointOf(Model.of(model), env)).toMatchObject({ api, apiKey });
  });

  test.each([
    [{}, 'gpt-6-luna'],
    [{ ...OPENAI, ...ANTHROPIC }, 'gpt-6-luna'],
    [{ ...ANTHROPIC, OPENAI_API_KEY: '', EVERCREW_MODEL: '' }, 'claude-haiku-5-5'],
    [{ ...ANTHROPIC, ...ELSEWHERE }, 'gpt-4o-mini'],
    [{ ...ANTHROPIC, EVERCREW_MODEL: 'mine' }, 'mine'],
  ])('the default with %j is %s', (env, name) => {
    expect(defaultModel(env)).toBe(name);
  });

  const sdkModel = (specificationVersion) => ({ specificationVersion, provider: 'p', modelId: 'old', doStream() {} });
  const agentOn = (model, more) => new Agent({ name: newName(), model, ...more });

  test.each([
    [() => agentOn(sdkModel('v2')), 'specification v2, and evercrew takes v3 and v4'],
    [() => agentOn([]), '"model" must not be empty'],
    [() => agentOn(['a', 7]), '"model" must be a model\'s name'],
    [() => agentOn(Array(11).fill('a')), '"model" must be at most 10 long'],
    [() => Model.from('gpt'), 'takes a language model of the AI SDK'],
    [() => Model.from(sdkModel('v3'), { reasoningEffort: 'low' }), 'Set it in providerOptions'],
    [
      () => Model.OpenAI('m', { api: 'responses', stopSequences: [] }),
      '"stopSequences" exists only with api: \'chat\'',
    ],
    [() => Model.OpenAI('m', { price: { input: 1 } }), '"price.output" is missing'],
    [() => Model.Anthropic('m', { thinking: 'hard' }), '"thinking" must be true, false'],
    [() => endpointOf(Model.Anthropic('m'), OPENAI), 'Set ANTHROPIC_API_KEY'],
    [() => endpointOf(Model.of('claude-x'), {}), 'Set ANTHROPIC_API_KEY for Claude'],
  ])('a wrong set-up is refused with its cause (%#)', (make, message) => {
    expect(make).toThrow(message);
  });

  test('a budget in dollars is refused at set-up if any model has no price', async () => {
    const own = { baseURL: ELSEWHERE.OPENAI_BASE_URL };
    const agent = agentOn([Model.OpenAI('gpt-6-luna', own), Model.OpenAI('qwen3', own)], { budget: { jobUsd: 1 } });
    await expect(agent.start()).rejects.toThrow('has budget.jobUsd, but the price of its model "qwen3" is not known');
  });

  test("over 128 tools, the modes' included, are refused before a request is sent, where the provider has that limit", async () => {
    const { baseURL, requests } = await providerServer(['Fine.']);
    const responses = Model.OpenAI('m', { baseURL, api: 'responses' });
    const agent = agentOn(responses, { mode: TAgentMode.WORKER });
    for (let n = 0; n < 122; n++) agent.addSkill({ name: `s${n}`, description: '', process() {} });
    await expect(agent.start()).rejects.toThrow('takes at most 128 tools, and the agent offers it 129');

    const tools = Array.from({ length: 129 }, (_, n) => ({ ...TOOLS[0], name: `t${n}` }));
    expect((await askModel(responses, { tools })).outcome).toMatchObject({ isLasting: true, message: /at most 128/ });
    expect(requests).toEqual([]);
    expect((await askModel(Model.Anthropic('m', { baseURL }), { tools })).outcome.text).toBe('Fine.');
  });
});

describe('Responses', () => {
  test('settings reach the request, and a server of its own gets nothing of the account', async () => {
    vi.stubEnv('OPENAI_API_KEY', 'sk-account').stubEnv('OPENAI_ORG_ID', 'org-account');
    const { baseURL, requests } = await providerServer(['Fine.']);
    const options = {
      api: 'responses',
      outputTokens: 99,
      reasoningEffort: 'low',
      body: { user: 'u' },
      headers: { 'x-own': 'yes' },
    };
    const providerOptions = { openai: { reasoningSummary: 'auto' } };
    await askModel(Model.OpenAI(newName(), { ...options, providerOptions, baseURL: `${baseURL}?api-version=2` }));
    expect(requests[0]).toMatchObject({
      path: '/v1/responses?api-version=2',
      headers: { 'x-own': 'yes' },
      body: { max_output_tokens: 99, reasoning: { effort: 'low', summary: 'auto' }, user: 'u', store: false },
    });
    expect(requests[0].headers).not.toHaveProperty('authorization');
    expect(JSON.stringify(requests)).not.toContain('account');
  });

  test('a server that refuses tools and points to Responses is asked there at once, and that is remembered', async () => {
    const { baseURL, requests, refusals } = await providerServer(() => CALL);
    const model = Model.OpenAI(newName(), { baseURL, body: { seed: 1, user: 'u' } });
    const transcript = [
      { role: 'user', text: 'Hi' },
      ...transcriptAfter({ text: '', calls: [{ id: 'a', name: 'f' }] }),
    ];
    for (const _ of [1, 2]) expect((await askModel(model, { tools: TOOLS, transcript })).outcome.calls).toHaveLength(1);
    expect(refusals).toHaveLength(1);
    expect(requests.map(({ body }) => [body.user, body.seed])).toEqual(Array(2).fill(['u', undefined]));

    const { outcome } = await askModel(Model.OpenAI(newName(), { baseURL, api: 'chat' }), { tools: TOOLS });
    expect(outcome).toMatchObject({ isLasting: true, message: expect.stringContaining('/v1/responses') });
  });

  test('a model that has no encrypted reasoning is asked for it only once', async () => {
    const failure = { status: 400, message: 'Encrypted content is not supported with this model.' };
    const { baseURL, requests } = await providerServer(({ body }) => (body.include ? { failure } : 'Fine.'));
    const model = Model.OpenAI(newName(), { baseURL, api: 'responses' });
    for (const _ of [1, 2]) expect((await askModel(model)).outcome.text).toBe('Fine.');
    expect(requests).toHaveLength(3);
  });
});

describe('Messages', () => {
  const marks = ({ body }) =>
    [body.system, ...body.messages.map(({ content }) => content)].map((blocks) => 'cache_control' in blocks.at(-1));

  test('a plain name reaches Claude by the environment, with caching on', async () => {
    const { baseURL, requests } = await providerServer([CALL, 'Fine.', 'Fine.']);
    vi.stubEnv('ANTHROPIC_API_KEY', 'sk-ant')
      .stubEnv('ANTHROPIC_BASE_URL', baseURL.replace('/v1', ''))
      .stubEnv('OPENAI_BASE_URL', '');
    const request = { system: 'Be brief.', tools: TOOLS };
    const round = transcriptAfter((await askModel(Model.of('claude-haiku-5-5'), request)).outcome);
    const transcript = [...transcriptAfter({ text: 'Hello.', calls: [] }), ...round];
    await askModel(Model.of('claude-haiku-5-5'), { ...request, transcript });
    await askModel(Model.Anthropic('claude-haiku-5-5', { cache: false }), { ...request, transcript });
    expect(requests[0].headers['x-api-key']).toBe('sk-ant');
    expect(marks(requests[1])).toEqual([true, false, false, true, false, true]);
    expect(marks(requests[2])).not.toContain(true);
  });

  test.each([
    [true, { type: 'adaptive', display: 'summarized' }],
    [false, { type: 'disabled' }],
    [{ budgetTokens: 2000 }, { type: 'enabled', budget_tokens: 2000 }],
    [{ type: 'adaptive' }, { type: 'adaptive' }],
    [undefined, undefined],
  ])('thinking: %j is sent as %j', async (thinking, sent) => {
    const { baseURL, requests } = await providerServer([{ thinking: 'Hm.', text: 'Fine.' }]);
    const { streamed } = await askModel(Model.Anthropic('m', { baseURL, thinking }));
    expect(requests[0].body.thinking).toEqual(sent);
    expect(streamed).toEqual({ thinking: 'Hm.', text: 'Fine.' });
  });

  test('in a turn that another model has begun, thinking is turned off if the server insists', async () => {
    const { baseURL, requests } = await providerServer(['Fine.']);
    const transcript = transcriptAfter({ text: ' ', calls: [{ id: 'a.b', name: 'f' }] });
    const { outcome } = await askModel(Model.Anthropic('m', { baseURL, thinking: { budgetTokens: 2000 } }), {
      transcript,
    });
    expect(outcome.text).toBe('Fine.');
    expect(requests[0].body.thinking).toEqual({ type: 'disabled' });
  });

  test('tokens from and to the cache are part of the input, and each has its own price', async () => {
    const { baseURL } = await providerServer([
      { text: 'Fine.', usage: { input: 1000, cached: 700, written: 200, output: 10 } },
    ]);
    const price = { input: 2, cachedInput: 0.2, cacheWrite: 2.5, output: 10 };
    const { outcome } = await askModel(Model.Anthropic('m', { baseURL, price }));
    expect(outcome.usage).toEqual({ inputTokens: 1000, cachedInputTokens: 700, outputTokens: 10, costUsd: 0.00094 });
  });
});

describe.each([
  ['Responses', (baseURL, more) => Model.OpenAI(newName(), { baseURL, api: 'responses', ...more })],
  ['Messages', (baseURL, more) => Model.Anthropic(newName(), { baseURL, ...more })],
  [
    "a user's OpenAI provider",
    (baseURL, more) => Model.from(createOpenAI({ baseURL, apiKey: 'sk-in-code' })('gpt-6-luna'), more),
  ],
  [
    "a user's Anthropic provider",
    (baseURL, more) => Model.from(createAnthropic({ baseURL, apiKey: 'sk-in-code' })('m'), more),
  ],
])('through %s', (name, modelAt) => {
  const failing = (status, message, more) => ({ failure: { status, message, ...more } });
  const key = name.includes('user') ? {} : { apiKey: 'sk-in-code' };

  test.each([
    [failing(429, 'Slow.', { headers: { 'retry-after': '2' } }), { isLasting: false, retryAfterMs: 2000 }],
    [failing(400, 'Odd.'), { isLasting: true, isUnavailable: false, message: 'The model server answered 400: Odd.' }],
    [failing(429, 'Pay.', { code: 'insufficient_quota' }), { isLasting: true, isUnavailable: true }],
    [failing(400, 'prompt is too long: 9 tokens > 8 maximum'), { overflow: { certainty: 'certain', windowTokens: 8 } }],
    [failing(400, 'API key not valid. Please pass a valid API key.'), { isLasting: true, isUnavailable: true }],
    [failing(400, 'Billing hard limit has been reached'), { isUnavailable: true }],
    [failing(400, 'The provided model identifier is invalid.'), { isUnavailable: true }],
    [failing(403, `No bedrock-api-key-${'A'.repeat(40)}`), { message: 'The model server answered 403: No [redacted]' }],
    [failing(401, 'Bad key sk-in-code.'), { message: 'The model server answered 401: Bad key [redacted].' }],
    [{ ending: 'error' }, { isLasting: false, message: expect.stringContaining('Overloaded') }],
    [
      { text: 'And', ending: 'break' },
      { isLasting: false, message: expect.stringContaining('closed the stream') },
    ],
    [
      { text: 'And', ending: 'length' },
      { text: 'And', isCut: true },
    ],
    [{ text: 'Hm.</think>\n\nHi' }, { text: 'Hi', hasReasoning: true }],
  ])('%j comes to %j', async (step, expected) => {
    const { outcome } = await askModel(modelAt((await providerServer([step])).baseURL, key));
    expect(outcome).toMatchObject(expected);
    // The AI SDK's own error holds the whole prompt.
    expect(outcome.cause).toBeUndefined();
  });

  test('silence is a failure, and closes the connection', async () => {
    const { baseURL, requests } = await providerServer([() => new Promise(() => {})]);
    const { outcome } = await askModel(modelAt(baseURL, { silenceMs: 300 }));
    expect(outcome).toMatchObject({ message: 'The model server sent nothing for 0.3 s.', isLasting: false });
    await expect.poll(() => requests.every(({ isClosed }) => isClosed)).toBe(true);
  });

  test('reasoning goes back, and a request that is refused for it is made again without', async () => {
    const { baseURL, requests, refusals } = await providerServer(() => ({ thinking: 'Mine.', ...CALL }));
    const model = modelAt(baseURL);
    const transcript = transcriptAfter((await askModel(model, { tools: TOOLS })).outcome);
    await askModel(model, { tools: TOOLS, transcript });
    expect(JSON.stringify(requests[1].body)).toContain('Mine.');
    expect(refusals).toEqual([]);

    const forged = JSON.parse(JSON.stringify(transcript).replace(/(signature|EncryptedContent)":"/g, '$&x'));
    expect((await askModel(model, { tools: TOOLS, transcript: forged })).outcome.calls).toHaveLength(1);
    expect(refusals).toHaveLength(1);
  });
});

const FILES = [
  { id: 'file-1', name: 'a.png', type: 'image/png', size: 3, tokens: 1 },
  { id: 'file-2', name: 'b.pdf', type: 'application/pdf', size: 3, tokens: 1 },
];
const WITH_FILES = { transcript: [{ role: 'user', text: 'Look.', files: FILES }], loadFile: () => Buffer.from('abc') };

test("images and PDFs are sent in each provider's own form", async () => {
  const { baseURL, requests } = await providerServer(['Seen.', 'Seen.']);
  await askModel(Model.OpenAI(newName(), { baseURL, api: 'responses' }), WITH_FILES);
  await askModel(Model.Anthropic(newName(), { baseURL }), WITH_FILES);
  expect(requests[0].body.input.at(-1).content.slice(1)).toMatchObject([
    { type: 'input_image', image_url: 'data:image/png;base64,YWJj' },
    { type: 'input_file', filename: 'b.pdf', file_data: 'data:application/pdf;base64,YWJj' },
  ]);
  expect(requests[1].body.messages.at(-1).content.slice(1)).toMatchObject([
    { type: 'image', source: { type: 'base64', media_type: 'image/png', data: 'YWJj' } },
    { type: 'document', source: { type: 'base64', media_type: 'application/pdf', data: 'YWJj' } },
  ]);
});

describe('a model of specification v4', () => {
  const finish = (unified = 'stop') => ({
    type: 'finish',
    finishReason: { unified },
    usage: { inputTokens: {}, outputTokens: {} },
  });
  function modelOf(parts, options, { isEndless = false } = {}) {
    const calls = [];
    const start = (controller) => {
      for (const part of parts) controller.enqueue(part);
      if (!isEndless) controller.close();
    };
    const doStream = async (call) => calls.push(call) && { stream: new ReadableStream({ start }) };
    return {
      calls,
      model: Model.from({ specificationVersion: 'v4', provider: 'p', modelId: newName(), doStream }, options),
    };
  }

  test('gets the data of files tagged', async () => {
    const { model, calls } = modelOf([{ type: 'text-delta', id: '0', delta: 'Seen.' }, finish()]);
    await askModel(model, WITH_FILES);
    expect(calls[0].prompt[0].content.slice(1)).toEqual(
      FILES.map(({ name, type }) => ({
        type: 'file',
        filename: name,
        mediaType: type,
        data: { type: 'data', data: 'YWJj' },
      })),
    );
  });

  test("gets its settings, and its parts back in their order with their metadata. The provider's own calls do not run", async () => {
    const meta = (fields) => ({ providerMetadata: { p: fields } });
    const settings = { temperature: 0, topK: 3, headers: { a: 'b' }, providerOptions: { p: { mode: 1 } } };
    const { model, calls } = modelOf(
      [
        { type: 'reasoning-start', id: '0', ...meta({ id: 'r', seal: null }) },
        { type: 'reasoning-delta', id: '0', delta: 'Hm.' },
        { type: 'reasoning-delta', id: '0', delta: '', ...meta({ seal: 'S' }) },
        { type: 'text-delta', id: '0', delta: 'One.' },
        { type: 'tool-call', toolCallId: 's', toolName: 'search', input: '{"q":1}', providerExecuted: true },
        { type: 'tool-result', toolCallId: 's', toolName: 'search', result: ['found'] },
        { type: 'custom', kind: 'p.mark', ...meta({ n: 1 }) },
        { type: 'text-start', id: '0' },
        { type: 'text-delta', id: '0', delta: ' Two.' },
        { type: 'tool-call', toolCallId: 'c', toolName: 'f', input: '{}', ...meta({ seal: 'T' }) },
        finish('tool-calls'),
      ],
      { ...settings, reasoningEffort: 'low', outputTokens: 9 },
    );
    const { outcome } = await askModel(model);
    expect(outcome).toMatchObject({ text: 'One. Two.', calls: [{ id: 'c', name: 'f' }] });
    await askModel(model, { transcript: transcriptAfter(outcome) });
    expect(calls[1]).toMatchObject({ ...settings, reasoning: 'low', maxOutputTokens: 9 });
    expect(calls[1].prompt[1].content).toEqual([
      { type: 'reasoning', text: 'Hm.', providerOptions: { p: { id: 'r', seal: 'S' } } },
      { type: 'text', text: 'One.' },
      { type: 'tool-call', toolCallId: 's', toolName: 'search', input: { q: 1 }, providerExecuted: true },
      { type: 'tool-result', toolCallId: 's', toolName: 'search', output: { type: 'json', value: ['found'] } },
      { type: 'custom', kind: 'p.mark', providerOptions: { p: { n: 1 } } },
      { type: 'text', text: ' Two.' },
      { type: 'tool-call', toolCallId: 'c', toolName: 'f', input: {}, providerOptions: { p: { seal: 'T' } } },
    ]);
  });

  test('a call that the output limit cut short is reported, after the whole one', async () => {
    const { model } = modelOf([
      { type: 'tool-call', toolCallId: 'a', toolName: 'f', input: '{}' },
      { type: 'tool-input-start', id: 'b', toolName: 'g' },
      { type: 'tool-input-delta', id: 'b', delta: '{"x' },
      finish('length'),
    ]);
    expect((await askModel(model)).outcome).toMatchObject({ isCut: true, calls: [{ name: 'f' }, { name: 'g' }] });
  });

  test('is stopped even if it ignores its signal', async () => {
    const controller = new AbortController();
    const { model } = modelOf([{ type: 'text-delta', id: '0', delta: 'So' }], {}, { isEndless: true });
    const onText = () => controller.abort(new Error('Stopped.'));
    expect((await askModel(model, { signal: controller.signal, onText })).outcome.message).toBe('Stopped.');
  });

  test('a missing key fails at once, with the words of its provider', async () => {
    vi.stubEnv('ANTHROPIC_API_KEY', undefined);
    const { outcome } = await askModel(Model.from(createAnthropic({ baseURL: (await providerServer()).baseURL })('m')));
    expect(outcome).toMatchObject({ isLasting: true, message: expect.stringContaining('ANTHROPIC_API_KEY') });
  });
});

describe('the table of prices and windows', () => {
  const at = (name, baseURL, more) => endpointOf(Model.OpenAI(name, { baseURL, ...more }), OPENAI);
  const from = (provider, modelId) =>
    endpointOf(Model.from({ specificationVersion: 'v4', provider, modelId, doStream() {} }));
  const usage = { inputTokens: 100_000, cachedInputTokens: 50_000, outputTokens: 10_000 };
  const local = ELSEWHERE.OPENAI_BASE_URL;

  test("a model has its list price at its provider and behind a gateway, and an open one on a user's server has none", () => {
    expect([at('gpt-4o-mini'), at('openai/gpt-4o-mini', local)].map((each) => costOf(each, usage))).toEqual([
      0.01725, 0.01725,
    ]);
    const listed = [
      at(defaultModel(OPENAI)),
      endpointOf(Model.of(defaultModel(ANTHROPIC)), ANTHROPIC),
      from('google.generative-ai', 'gemini-2.5-flash'),
      from('amazon-bedrock', 'anthropic.claude-sonnet-4-20250514-v1:0'),
      from('xai.responses', 'grok-4'),
      at('deepseek-chat', 'https://api.deepseek.com/v1'),
    ];
    for (const endpoint of listed) expect(costOf(endpoint, usage), endpoint.model).toBeGreaterThan(0);
    const unknown = [
      at('gpt-oss-20b', local),
      at('deepseek-r1', 'https://models.example/v1'),
      at('no-such'),
      from('p', 'm'),
    ];
    for (const endpoint of unknown) expect(costOf(endpoint, usage), endpoint.model).toBeUndefined();
    expect(costOf(at('gpt-4o-mini', local, { price: { input: 0, output: 0 } }), usage)).toBe(0);
  });

  test('it lowers the default window but never raises it, and fallbacks share the smallest', () => {
    const lists = [
      [at('gpt-4')],
      [at('gpt-6-luna')],
      [at('gpt-4', local, { inputTokens: 500_000 })],
      [at('gpt-6-luna'), at('gpt-4')],
    ];
    expect(lists.map((list) => windowOf(list).tokens)).toEqual([8192, 128_000, 500_000, 8192]);
  });
});
