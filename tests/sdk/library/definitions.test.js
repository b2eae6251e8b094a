import { inspect } from 'node:util';
import { Agent, createApi, Model } from 'evercrew';
import { calls } from 'evercrew/testing';
import { expect, onTestFinished, test, vi } from 'vitest';
import { z } from 'zod';
import { agentOn } from '../../support/library.js';

function define(options = {}) {
  const agent = new Agent({ name: 'Helper', model: 'm', ...options });
  onTestFinished(() => agent.close());
  return agent;
}
const skill = (more) => ({ name: 'look', description: 'Looks.', process: () => {}, ...more });

test.each([
  ['Research Assistant', /^research-assistant$/],
  ['  Café № 5! ', /^cafe-no-5$/],
  ['助手', /^agent-[0-9a-f]{8}$/],
  ['Bot 甲', /^bot-[0-9a-f]{8}$/],
])('the id of "%s" comes from its name', (name, id) => {
  expect(define({ name }).id).toMatch(id);
});

test.each([
  [() => new Agent(), 'The agent is not valid: it is missing.'],
  [() => define({ name: ' ' }), '"name" must not be empty'],
  [() => define({ model: undefined }), `"model" must be a model's name, a Model`],
  [() => define({ mode: 'workers' }), 'must be one of "default", "planner", "worker"'],
  [() => define({ behaviour: 'x' }), 'no field "behaviour" (there are: name, behavior, '],
  [() => define({ maxWorkers: 0 }), '"maxWorkers" must be at least 1'],
  [() => define({ id: 'a b' }), '"id" must be 1 to 128 letters'],
  [
    () => [define(), define({ name: 'helper' })],
    'already has an agent with the id "helper". Give one of them another name or id',
  ],
  [() => Model.OpenAI('m', { baseUrl: 'x' }), 'no field "baseUrl" (there are: baseURL'],
  [() => define().addSkill(skill({ process: undefined })), '"process" must be a function'],
  [() => define().addSkill(skill({ name: '_sre_Mine' })), 'belong to the modes'],
  [() => define().addSkill(skill({ inputs: z.string() })), 'must describe an object'],
  [() => define().addSkill(skill({ inputs: { city: z.string() } })), 'must describe an object'],
  [() => define().addSkill(skill({ timeoutMs: 2 ** 31 })), '"timeoutMs" must be at most'],
  [
    () =>
      define()
        .addSkill(skill())
        .in({ a: { type: 'String' } }),
    '"a.type" must be one of "Text"',
  ],
  [
    () =>
      define()
        .addSkill(skill({ inputs: z.object({}) }))
        .in({}),
    'describe its parameters there',
  ],
  [
    () => ['a b', 'a.b'].reduce((agent, name) => agent.addSkill(skill({ name })) && agent, define()),
    'knows as "a_b". Rename one',
  ],
  [() => createApi({ agents: [define()] }), 'needs either a "token", or "auth: false"'],
  [() => createApi({ agents: [define()], token: '' }), '"token" must be ASCII with no spaces, and not empty'],
])('a mistake is refused at once (case %#)', (mistake, message) => {
  expect(mistake).toThrow(message);
});

test('what cannot be known until first use fails then, before anything is started', async () => {
  vi.stubEnv('OPENAI_API_KEY', '').stubEnv('OPENAI_BASE_URL', '').stubEnv('EVERCREW_DATA', '/dev/null/unusable');
  onTestFinished(() => vi.unstubAllEnvs());
  await expect(define().prompt('Hi')).rejects.toThrow('Set OPENAI_API_KEY, or OPENAI_BASE_URL');
  await expect(define({ id: 'b', model: Model.OpenAI('m', { baseURL: 'localhost:1' }) }).start()).rejects.toThrow(
    'must be a URL such as',
  );

  const agent = define({ id: 'c', model: Model.OpenAI('m', { baseURL: 'http://127.0.0.1:1/v1' }) });
  const vague = agent.addSkill(skill({ process: (args) => args }));
  await expect(agent.chat().prompt('Hi')).rejects.toThrow(/parameters of the skill "look".*inputs or \.in\(\)/);
  vague.in({ city: {} });
  await expect(agent.jobs.list()).rejects.toThrow('Cannot use the data folder /dev/null/unusable');
});

test('closing an agent frees its id, and printing a model does not print its key', async () => {
  await define().close();
  const model = Model.OpenAI('m', { apiKey: 'sk-secret' });
  expect(inspect([define({ model }), model], { depth: 9 }) + JSON.stringify(model)).not.toContain('sk-secret');
});

test('parameters from the function, .in(), Zod and JSON Schema reach the model as schemas, and are checked', async () => {
  const attempts = [
    calls('Web_Search', { query: 'q', limit: null }),
    calls('Web_Search', {}),
    calls('refined', { days: 'three', tags: [] }),
    calls('zod', { when: '2026-01-02' }),
    calls('schema', { unit: 'K' }),
    calls('schema', {}),
  ];
  const { agent, model } = await agentOn([{ calls: attempts.flatMap((attempt) => attempt.calls) }, 'Done.']);
  const unit = { type: 'object', properties: { unit: { enum: ['C', 'F'], default: 'C' } } };
  agent.addSkill(skill({ name: 'Web Search', process: async ({ query, limit = '5' }) => [query, limit] }));
  agent
    .addSkill(
      skill({
        name: 'refined',
        in: { days: { type: 'Number', description: 'How many.' } },
        process: ({ days, note = '' }) => [days, note],
      }),
    )
    .in({ tags: { type: 'Array', optional: true } });
  agent.addSkill(
    skill({
      name: 'zod',
      inputs: z.object({ when: z.iso.date().transform((text) => new Date(text)) }),
      process: ({ when }) => when,
    }),
  );
  agent.addSkill(skill({ name: 'schema', inputs: unit, process: (args) => args }));
  await agent.prompt('Go');

  expect(model.requests[0].body.tools.map((tool) => tool.function.parameters)).toEqual([
    { type: 'object', properties: { query: { type: 'string' }, limit: { type: 'string' } }, required: ['query'] },
    {
      type: 'object',
      properties: {
        days: { type: 'number', description: 'How many.' },
        note: { type: 'string' },
        tags: { type: 'array', items: {} },
      },
      required: ['days'],
    },
    {
      type: 'object',
      properties: { when: expect.objectContaining({ type: 'string', format: 'date' }) },
      required: ['when'],
    },
    unit,
  ]);
  expect(model.requests[1].results).toEqual([
    ['q', '5'],
    { error: "Bad arguments for Web_Search. arguments: must have required property 'query'" },
    { error: 'Bad arguments for refined. days: must be number' },
    '2026-01-02T00:00:00.000Z',
    { error: 'Bad arguments for schema. unit: must be equal to one of the allowed values (["C","F"])' },
    { unit: 'C' },
  ]);
});

test('call runs a skill with its checks, retries and timeout, and needs no model', async () => {
  const agent = define();
  agent.addSkill(skill({ name: 'Add Up', process: ({ a, b }) => new Map([['sum', a + b]]) }));
  agent.addSkill(
    skill({
      name: 'flaky',
      retries: 1,
      process: (_, { attempt }) => (attempt === 1 ? Promise.reject(new Error('No.')) : attempt),
    }),
  );
  agent.addSkill(skill({ name: 'slow', timeoutMs: 1, process: () => new Promise(() => {}) }));

  expect(await agent.call('Add Up', { a: 1, b: 2 })).toEqual({ data: new Map([['sum', 3]]) });
  expect(await agent.call('flaky')).toEqual({ data: 2 });
  await expect(agent.call('slow')).rejects.toThrow('timed out after 1 ms');
  await expect(agent.call('Add Up', { a: 1 })).rejects.toThrow("required property 'b'");
  for (const name of ['検索', '天気']) agent.addSkill(skill({ name, process: () => name }));
  expect(await agent.call('天気')).toEqual({ data: '天気' });
  await expect(agent.call('nope')).rejects.toThrow('The skills are: Add_Up, flaky, slow, skill_');
});
