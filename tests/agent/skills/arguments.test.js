// Arguments as models really write them, for every way to declare a skill's inputs.
import { Agent } from 'evercrew';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { parseExactJson } from '../../../dist/src/protocol/exact-json.js';
import { agentOn } from '../../support/library.js';
import { agentWith, puppet } from '../mcp/helpers.js';

const LONG = '7310552198804410371';
let agents = 0;

function skillWith(options, refinements) {
  const agent = new Agent({ name: `Arguments ${++agents}`, model: 'm' });
  const skill = agent.addSkill({ name: 's', description: '', process: (args) => args, ...options });
  if (refinements) skill.in(refinements);
  return {
    call: async (args) => (await agent.call('s', args)).data,
  };
}

/** The properties that a model is shown, for a skill with each of these inputs. */
async function propertiesShown(...allInputs) {
  const { agent, model } = await agentOn(['Seen.']);
  for (const [n, inputs] of allInputs.entries())
    agent.addSkill({ name: `s${n}`, description: '', inputs, process() {} });
  await agent.prompt('Hi');
  const tools = model.requests[0].body.tools.map((tool) => tool.function);
  return allInputs.map((_, n) => tools.find(({ name }) => name === `s${n}`).parameters.properties);
}

const Inputs = z
  .object({
    count: z.int(),
    ratio: z.number(),
    flag: z.boolean(),
    text: z.string(),
    list: z.array(z.string()),
    nested: z.object({ n: z.number(), note: z.string().optional() }),
    maybe: z.string().nullable(),
  })
  .partial();

const FORMS = {
  Zod: () => skillWith({ inputs: Inputs }).call,
  'JSON Schema': () => skillWith({ inputs: z.toJSONSchema(Inputs) }).call,
  MCP() {
    const server = puppet({ tools: [{ name: 's', inputSchema: z.toJSONSchema(Inputs) }] });
    const { call } = agentWith(server.options);
    return (args) => call('s', args).then(() => server.heard('tools/call').at(-1).params.arguments);
  },
};

describe.each(Object.keys(FORMS))('with %s', (form) => {
  const call = FORMS[form]();

  test.each([
    [
      { count: '3', ratio: ' -1.5e2', flag: 'False' },
      { count: 3, ratio: -150, flag: false },
    ],
    [
      { list: '["a"]', nested: '{"n":"2","note":null}' },
      { list: ['a'], nested: { n: 2 } },
    ],
    [
      { text: '3', list: ['007', 12, '["x"]'] },
      { text: '3', list: ['007', '12', '["x"]'] },
    ],
    [{ count: null, text: null, list: null, maybe: null }, { maybe: null }],
    [
      { text: LONG, list: `[${LONG}]` },
      { text: LONG, list: [LONG] },
    ],
  ])('%j is taken as %j', async (given, meant) => {
    expect(await call(given)).toEqual(meant);
  });

  test.each([
    [{ count: LONG }, `count: ${LONG} has more digits than this parameter can take without rounding`],
    [{ nested: `{"n":${LONG}}` }, `nested.n: ${LONG} has more digits`],
    [{ count: '' }, 'count: '],
    [{ count: '3.5' }, 'count: '],
    [{ ratio: '1,5' }, 'ratio: '],
    [{ text: 1.1 }, 'text: '],
    [{ list: 'a' }, 'list: '],
    [{ nested: { n: null } }, 'nested.n: '],
  ])('%j is refused', async (given, problem) => {
    await expect(call(given)).rejects.toThrow(problem);
  });
});

test('parameters that are read from the function follow their types, and are otherwise left as they are', async () => {
  const process = ({ id, n, tags, note = 'none' }) => [id, n, tags, note];
  const { call } = skillWith({ process }, { n: { type: 'Number' }, tags: { type: 'Array' } });
  expect(await call({ id: '3', n: '3', tags: '["a"]', note: null })).toEqual(['3', 3, ['a'], 'none']);
});

test('unions, records, references and defaults are followed', async () => {
  const Node = z.object({
    n: z.number(),
    get children() {
      return z.array(Node).optional();
    },
  });
  const tagged = (kind, value) => z.object({ kind: z.literal(kind), value });
  const { call } = skillWith({
    inputs: z.object({
      either: z.union([z.string(), z.number()]),
      tagged: z.discriminatedUnion('kind', [tagged('text', z.string()), tagged('number', z.number())]),
      totals: z.record(z.string(), z.number()),
      tree: Node,
      size: z.coerce.number().default(5),
    }),
  });
  const given = { either: '3', tagged: { kind: 'number', value: '3' }, totals: { a: '1' }, size: null };
  expect(await call({ ...given, tree: { n: '1', children: [{ n: '2', children: null }] } })).toEqual({
    ...{ either: '3', tagged: { kind: 'number', value: 3 }, totals: { a: 1 }, size: 5 },
    tree: { n: 1, children: [{ n: 2 }] },
  });
});

test('a value that no literal of a union takes is read for its other members', async () => {
  const or = (schema) => z.union([schema, z.literal('all')]);
  const { call } = skillWith({
    inputs: z.object({ n: or(z.number()), list: or(z.array(z.string())), at: or(z.date()), own: or(z.number()) }),
  });
  expect(await call({ n: '3', list: '["a"]', at: '2030-01-01', own: 'all' })).toEqual({
    n: 3,
    list: ['a'],
    at: new Date('2030-01-01'),
    own: 'all',
  });
  const patterned = skillWith({ inputs: { type: 'object', patternProperties: { '^n': { type: 'number' } } } });
  expect(await patterned.call({ n1: '3', other: '3' })).toEqual({ n1: 3, other: '3' });
});

test('a schema that parses a text by itself still gets that text', async () => {
  const { call } = skillWith({
    inputs: z.object({ list: z.preprocess((text) => JSON.parse(text), z.array(z.string())) }),
  });
  expect(await call({ list: '["a"]' })).toEqual({ list: ['a'] });
});

test('a date, a bigint, a set and a map are shown in a JSON form, and the skill gets the real thing', async () => {
  const inputs = z.object({
    at: z.date().describe('When.'),
    id: z.bigint(),
    days: z.set(z.date()),
    by: z.map(z.string(), z.number()),
  });
  const { call } = skillWith({ inputs: inputs.partial() });
  const [shown] = await propertiesShown(inputs.partial());
  const date = { type: 'string', format: 'date-time' };
  expect(shown).toEqual({
    at: { ...date, description: 'When.' },
    id: { type: 'string', pattern: '^-?[0-9]+$' },
    days: { type: 'array', uniqueItems: true, items: date },
    by: { type: 'object', additionalProperties: { type: 'number' } },
  });
  expect(
    await call({ at: '2030-01-31T09:30:00+01:00', id: LONG, days: ['2030-02-28', '2030-03-01 12:00'], by: { a: '1' } }),
  ).toEqual({
    at: new Date('2030-01-31T08:30:00Z'),
    id: BigInt(LONG),
    days: new Set([new Date('2030-02-28T00:00:00Z'), new Date('2030-03-01T12:00:00Z')]),
    by: new Map([['a', 1]]),
  });
  expect(await call({ at: new Date(0), id: 7 })).toEqual({ at: new Date(0), id: 7n });
  for (const at of ['2030-02-30', '01/02/2030', 'tomorrow'])
    await expect(call({ at })).rejects.toThrow('at: must be a date such as');
  await expect(call({ at: 1700000000 })).rejects.toThrow('at: must be a date such as');
});

test('every array is shown with items', async () => {
  const properties = {
    a: { type: 'array' },
    b: { anyOf: [{ type: ['array', 'null'] }] },
    type: { default: { type: 'array' } },
  };
  const [plain, tuple] = await propertiesShown(
    { type: 'object', properties },
    z.object({ pair: z.tuple([z.number()]) }),
  );
  expect(plain).toEqual({
    a: { type: 'array', items: {} },
    b: { anyOf: [{ type: ['array', 'null'], items: {} }] },
    type: properties.type,
  });
  expect(tuple.pair).toHaveProperty('items');
});

describe('a generator', () => {
  test.each([
    [
      'its last value',
      async function* ({ n }) {
        yield 'Working';
        yield n;
      },
    ],
    [
      'what it returns',
      async function* ({ n }) {
        yield 'Working';
        return n;
      },
    ],
    [
      'its last value, if it is not async',
      function* ({ n }) {
        yield 'Working';
        yield n;
      },
    ],
  ])('runs to its end and gives %s', async (_, process) => {
    expect(await skillWith({ process }).call({ n: 7 })).toBe(7);
  });

  test('that throws fails its call, and one that never ends is closed at its timeout', async () => {
    async function* failing() {
      yield 1;
      throw new Error('Late.');
    }
    await expect(skillWith({ process: failing }).call()).rejects.toThrow('Late.');
    let isClosed = false;
    async function* endless() {
      try {
        for (;;) yield 1;
      } finally {
        isClosed = true;
      }
    }
    await expect(skillWith({ process: endless, timeoutMs: 20 }).call()).rejects.toThrow('timed out');
    await expect.poll(() => isClosed).toBe(true);
  });
});

test.each([
  [`[${LONG},-${LONG}]`, [LONG, `-${LONG}`]],
  [`{"a\\"${LONG}\\\\":${LONG}}`, { [`a"${LONG}\\`]: LONG }],
  ['[9007199254740991,9007199254740993,1000000000000000000]', [9007199254740991, '9007199254740993', 1e18]],
  ['[2024061500000000000]', ['2024061500000000000']],
  ['[1234567890123456.78,0.10000000000000001,1e999]', ['1234567890123456.78', 0.1, '1e999']],
])('the JSON %s is read as %j', (json, value) => {
  expect(parseExactJson(json)).toEqual(value);
});

test('no whole number loses a digit, wherever it stands', () => {
  const holds = (number, text) => {
    const [before, read, after] = parseExactJson(`[${JSON.stringify(text)},${number},${JSON.stringify(text)}]`);
    expect([before, after]).toEqual([text, text]);
    expect(typeof read === 'string' ? read : read.toLocaleString('en', { useGrouping: false })).toBe(String(number));
  };
  const texts = fc.string({ unit: fc.constantFrom('"', '\\', LONG, ',', ' ') });
  fc.assert(fc.property(fc.bigInt({ min: -(10n ** 25n), max: 10n ** 25n }), texts, holds), { seed: 3, numRuns: 500 });
});
