import { Ajv2020 } from 'ajv/dist/2020.js';
import { expect, test } from 'vitest';
import { definitionOf } from '../../../dist/src/sdk/library/agent.js';
import { agentWith, failureOf, puppet, warnings } from './helpers.js';

test.each([
  [{}, 'either a "command" to run or a "url"'],
  [{ command: 'a', url: 'http://127.0.0.1' }, 'not both'],
  [{ command: 'a', env: { TOKEN: undefined } }, '"env.TOKEN" is missing'],
  [{ command: 'a', headers: {} }, 'has no field "headers"'],
  [{ command: 'a', needsApproval: 'write' }, '"needsApproval" must be true, false, a list'],
  [{ command: 'a', prefix: 'a b' }, '"prefix" must be'],
  [{ url: 'ws://127.0.0.1' }, '"url" must be an http or https URL'],
  [{ url: 'http://127.0.0.1', type: 'sse' }, '"type" must be one of "http"'],
  [{ url: 'http://127.0.0.1', headers: { a: 'b\nc' } }, '"headers.a" must be one line'],
])('the options %j are refused', (options, problem) => {
  expect(() => agentWith(options)).toThrow(problem);
});

test('every page of tools is read once, and again when the server says that they have changed', async () => {
  const server = puppet({ tools: ['announce', 'b', 'c', { description: 'No name.' }, 'd'] });
  const { call, skills } = agentWith(server.options);
  expect(await skills()).toEqual(['announce', 'b', 'c', 'd']);
  server.replan({ tools: ['e'] });
  expect(await call('d')).toBe('Ran d.');
  expect(server.heard('tools/list')).toHaveLength(3);

  await call('announce');
  expect(await call('e')).toBe('Ran e.');
  expect(await failureOf(call('d'))).toBe('There is no skill "d". The skills are: e.');
});

test('each tool gets a name of its own that model servers accept', async () => {
  const tools = ['a.b', 'a_b', 'a/b', `${'x'.repeat(70)}1`, `${'x'.repeat(70)}2`, '天気', '_sre_Plan_Tasks'];
  const { call, skills } = agentWith(puppet({ tools }).options);
  const names = await skills();
  expect(names.filter((name) => /^(?!_sre_)[\w-]{1,64}$/.test(name))).toEqual(names);
  expect(names[1]).toBe('a_b');
  expect(await Promise.all(names.map((name) => call(name)))).toEqual(tools.map((tool) => `Ran ${tool}.`));
});

test('a name that two sources use is refused, until one has a prefix', async () => {
  const { options } = puppet({ tools: ['search'] });
  expect(await failureOf(agentWith(options, { ...options, name: 'twin' }).call('search'))).toMatch(
    /"search" from the MCP server "puppet" and one from the MCP server "twin". Give the server a "prefix"/,
  );
  const { agent, call } = agentWith({ ...options, prefix: 'web_' });
  agent.addSkill({ name: 'search', description: '', process: () => 'Own.' });
  expect([await call('search'), await call('web_search')]).toEqual(['Own.', 'Ran search.']);
});

test('tools are chosen, held and made once-only by name or by annotation, and a name that is none is pointed out', async () => {
  const printed = warnings();
  const { options } = puppet({ tools: [{ name: 'look', annotations: { readOnlyHint: true } }, 'write', 'wipe'] });
  const { agent } = agentWith(
    { ...options, prefix: 'a_', tools: ['look', 'a_write'], needsApproval: ['write', 'wirte'], once: true },
    {
      ...options,
      prefix: 'b_',
      tools: ({ name }) => name !== 'wipe',
      once: ({ annotations }) => !annotations.readOnlyHint,
      needsApproval: (args, { tool, chatId }) => !tool.annotations.readOnlyHint && args.big && chatId === 'c',
    },
  );
  const held = ({ needsApproval: rule }) => (typeof rule === 'function' ? rule({ big: true }, { chatId: 'c' }) : rule);
  expect((await definitionOf(agent).currentSkills()).map((skill) => [skill.name, held(skill), skill.once])).toEqual([
    ['a_look', true, true],
    ['a_write', true, true],
    ['b_look', false, false],
    ['b_write', true, true],
  ]);
  expect(printed).toEqual([
    'evercrew: "needsApproval" names wirte, which the MCP server "puppet" lacks. It has: look, write, wipe. Until that is mended, it applies to them all.',
  ]);
});

test('tools are switched on for some users, who may approve their own calls', async () => {
  const { options } = puppet({ tools: ['look', 'write'] });
  const enabled = ({ user, tool }) => tool.name === 'look' || user === 'writer';
  const skills = await definitionOf(agentWith({ ...options, approver: 'user', enabled }).agent).currentSkills();
  const seenBy = (user) => skills.filter((skill) => skill.enabled({ user })).map(({ name }) => name);
  expect([seenBy('reader'), seenBy('writer')]).toEqual([['look'], ['look', 'write']]);
  expect(skills.map(({ approver }) => approver)).toEqual(['user', 'user']);
});

test('odd schemas are made valid, and still let through what their server takes', async () => {
  const field = (a, rest) => ({ type: 'object', properties: { a }, ...rest });
  const tree = { type: 'object', properties: { kids: { type: 'array', items: { $ref: '#/$defs/tree' } } } };
  const cases = [
    [undefined, {}],
    [{ type: 'string' }, {}],
    [field({ type: 'int', required: true }, { $schema: 'http://json-schema.org/draft-04/schema#' }), { a: 1 }],
    [field({ type: 'number', minimum: 0, exclusiveMinimum: true }, { $id: 'same' }), { a: 1 }],
    [field({ type: 'array' }, { $id: 'same' }), { a: [1] }],
    [field({ type: 'array', items: [{ type: 'string' }, { type: 'number' }] }), { a: ['b', 1] }],
    [field({ type: 'string', pattern: '(?i)^\\_a' }), { a: '_A' }],
    [field({ type: 'string', default: null }), {}],
    [field({ type: 'string', nullable: true }), { a: null }],
    [field({ $ref: '#/$defs/gone' }), { a: 1 }],
    [field({ $ref: '#/$defs/tree' }, { $defs: { tree } }), { a: { kids: [{ kids: [] }] } }],
    [field({ type: 'string', minLength: -1.5 }), { a: 'b' }],
    [field(true), { a: 1 }],
    [{ oneOf: [field({ const: 'x' }), field({ const: 'y' })] }, { a: 'y' }],
    [{ $ref: '#/$defs/top', $defs: { top: field({ type: 'number' }) } }, { a: 1 }],
  ];
  const server = puppet({ tools: cases.map(([inputSchema], index) => ({ name: `t${index}`, inputSchema })) });
  const { agent, call } = agentWith(server.options);
  for (const [index, [, args]] of cases.entries()) await call(`t${index}`, args);
  expect(server.heard('tools/call').map(({ params }) => params.arguments)).toEqual(cases.map(([, args]) => args));

  const schemas = (await definitionOf(agent).currentSkills()).map(({ inputs }) => inputs.schema);
  const ajv = new Ajv2020();
  expect(schemas.filter((schema) => schema.type !== 'object' || !ajv.validateSchema(schema))).toEqual([]);
  expect(schemas[4].properties.a).toEqual({ type: 'array', items: {} });
  expect(schemas[13]).toEqual(field({ anyOf: [{ const: 'x' }, { const: 'y' }] }));
  expect(await failureOf(call('t10', { a: { kids: [1] } }))).toContain('a.kids.0: must be object');
  expect(await failureOf(call('t14', { a: 'b' }))).toContain('a: must be number');
});

test('a result says each thing once, and holds no binary data', async () => {
  const { call } = agentWith(puppet({ tools: ['reply'] }).options);
  const reply = (result) => call('reply', { result });
  const text = (text) => [{ type: 'text', text }];
  const audio = { type: 'audio', mimeType: 'audio/wav', data: 'AAAA' };

  expect(await reply({})).toBe('');
  expect(await reply({ structuredContent: { n: 1 } })).toEqual({ n: 1 });
  expect(await reply({ content: text('One row.'), structuredContent: { n: 1 } })).toEqual({
    text: 'One row.',
    structured: { n: 1 },
  });
  expect(await reply({ content: [audio, { type: 'hologram' }], structuredContent: { raw: 'AAAA', n: 1 } })).toEqual({
    text: '[audio, audio/wav, 3 bytes]\n[hologram, not shown]',
    structured: { raw: '[binary data, 3 bytes]', n: 1 },
  });
  expect(await reply({ structuredContent: { audio } })).toEqual({
    audio: { ...audio, data: '[binary data, 3 bytes]' },
  });
  expect(await failureOf(reply({ content: text('No such row.'), isError: true }))).toBe('No such row.');
  expect(await failureOf(reply({ isError: true }))).toBe('The tool failed, and did not say why.');
});

test('a reference to a sibling is written out with its fields, and one to itself or to a thousand others ends', async () => {
  const address = { type: 'object', properties: { city: { type: 'string' } }, required: ['city'] };
  const ref = (name) => ({ $ref: `#/properties/${name}` });
  const doubling = Array.from({ length: 40 }, (_, n) => [
    `p${n}`,
    { properties: { a: ref(`p${n + 1}`), b: ref(`p${n + 1}`) } },
  ]);
  const lists = [
    {
      'my home': address,
      work: { ...ref('my%20home'), description: 'Office.' },
      past: { type: 'array', items: ref('work') },
      abroad: { ...ref('work'), properties: { zip: {} } },
    },
    { node: { type: 'object', properties: { next: ref('node') } } },
    Object.fromEntries(doubling),
  ];
  const tools = lists.map((properties, n) => ({ name: `t${n}`, inputSchema: { type: 'object', properties } }));
  const { agent, call } = agentWith(puppet({ tools }).options);
  const [places, chain, many] = (await definitionOf(agent).currentSkills()).map(
    ({ inputs }) => inputs.schema.properties,
  );
  const work = { ...address, description: 'Office.' };
  expect(places).toMatchObject({ work, past: { items: work }, abroad: { properties: { city: {}, zip: {} } } });
  expect(chain.node.properties.next).toEqual({ type: 'object' });
  expect(JSON.stringify(many).length).toBeLessThan(20_000);
  expect(await failureOf(call('t0', { work: {} }))).toContain("must have required property 'city'");
});

test('a long number in a result keeps every digit', async () => {
  const json = '{"id":7310552198804410371}';
  const { call } = agentWith(puppet({ tools: ['raw'] }).options);
  const result = `{"structuredContent":${json},"content":[{"type":"text","text":${JSON.stringify(json)}}]}`;
  expect(await call('raw', { result })).toEqual({ id: '7310552198804410371' });
});

test("a name or a mode in a server's environment stays in its results, and a key does not", async () => {
  const kept = {
    PROJECT_KEY: 'GARDEN',
    JIRA_SPACE_KEY: 'my-team',
    AUTH_MODE: 'oauth2',
    MAX_TOKENS: '100000',
    KEYWORD: 'tulips',
    A_PROJECT_KEY: 'WEB2024',
    SONAR_PROJECT_KEY: 'myProject',
    PROJECT_KEYS: 'LAWN,KITCHEN',
  };
  const hidden = {
    API_KEY: 'abcdef',
    WEATHER_KEY: 'SUNSHINE',
    DB_PASSWORD: 'hunter',
    SITE_KEY: 'k3x9q7',
    AUTH_HEADER: 'swordfish',
    WORKSPACE_KEY: 'qwkzhdjsuebfkal',
    PROJECT_SECRET_KEY: 'ORCHARD',
  };
  const { call } = agentWith({ ...puppet({ tools: ['reply'] }).options, env: { ...kept, ...hidden } });
  const echo = (values) =>
    call('reply', { result: { structuredContent: { seen: values.map((value) => `${value}-41`) } } });
  expect((await echo(Object.values(kept))).seen).toEqual(Object.values(kept).map((value) => `${value}-41`));
  expect((await echo(Object.values(hidden))).seen).toEqual(Array(7).fill('[redacted]-41'));
});
