import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { calls } from 'evercrew/testing';
import { describe, expect, onTestFinished, test } from 'vitest';
import { until, workspace } from '../support/processes.js';
import { startServer } from '../support/server.js';
import { commandIn, deadPort, expectExplained, UNUSED_MODEL } from './helpers.js';

const IMPORT = "import { Agent } from 'evercrew';\n";
const REQUIRE = "const { Agent } = require('evercrew');\n";
const agent = (name) => `new Agent({ name: '${name}', model: 'm' })`;
const [A, B, C] = ['a', 'b', 'c'].map(agent);
const GOOD = { 'agent.mjs': `${IMPORT}export default ${A};` };

async function serve(files, args = [], env = UNUSED_MODEL) {
  const folder = workspace(files);
  const result = await commandIn(folder, env).run(['serve', '--port', '0', ...args]);
  return { ...result, folder };
}

describe('imports through tsconfig.json', () => {
  const files = (module) => ({
    [module]: `${IMPORT}import { name } from '@/names';\nexport default ['x', name].map((name) => new Agent({ name, model: 'm' }));`,
    'lib/names/index.ts': "export { name } from '~word';",
    'lib/word.ts': "export const name: string = 'found';",
    'config/base.json':
      '{ "compilerOptions": { "baseUrl": "..", "paths": { "@/*": ["gone/*", "lib/*"], "~word": ["lib/word.ts"] } } }',
    'tsconfig.json': '\ufeff// Shared.\r\n{ "extends": "./config/base.json", }',
  });
  const load = async (files, module) =>
    (await commandIn(workspace(files), UNUSED_MODEL).run(['chat', module, '--agent', 'nobody'])).stderr;

  test.for(['src/agent.ts', 'agent.mjs'])('are followed from %s', async (module) => {
    expect(await load(files(module), module)).toMatch(/--agent: (x, found|found, x)\./);
  });

  test('are followed into a file that it refers to', async () => {
    const split = { ...files('agent.ts'), 'tsconfig.json': '{ "references": [{ "path": "./config/base.json" }] }' };
    expect(await load(split, 'agent.ts')).toMatch(/--agent: (x, found|found, x)\./);
  });

  test('are refused where one import would mean two files', async () => {
    const nested = {
      ...files('agent.ts'),
      'lib/names/index.ts': "export { name } from '@/names';",
      'lib/names/tsconfig.json': '{ "compilerOptions": { "paths": { "@/names": ["../word.ts"] } } }',
    };
    expect(await load(nested, 'agent.ts')).toMatch(/"@\/names" stands for both .*index.ts and .*word.ts/);
  });

  test('say so if that file cannot be read', async () => {
    const broken = { ...files('agent.ts'), 'tsconfig.json': '{ "extends": "./gone.json" }' };
    expect(await load(broken, 'agent.ts')).toMatch(/'@\/names'.*tsconfig.json could not be read.*gone.json/);
  });
});

describe('the agents of a module', () => {
  const esm = `${IMPORT}export const a = ${A};\r\nexport const all = [a, ${B}];\r\nexport default ${C};`;

  test.for([
    ['agent.mjs', `\ufeff${esm}`],
    ['agent.ts', `\ufeff${esm}\r\nenum Kind { One }`],
    ['agent.js', `${IMPORT}import b from './b';\nawait 0;\nexport default [${A}, b, ${C}];`],
    ['agent.cjs', `${REQUIRE}exports.a = ${A};\nexports.more = [${B}];\nexports.default = ${C};`],
    ['agent.js', `${REQUIRE}module.exports = [${A}, require('./b').default, ${C}];`],
    ['agent.cjs', `${REQUIRE}module.exports = ${A};`, 'a'],
  ])('are found in %s (%#)', async ([name, source, ids = 'a, b, c']) => {
    const folder = workspace({ [name]: source, 'b.ts': `${IMPORT}export default ${B} as Agent;` });
    // This error lists them, and comes before the runtime would start.
    const { stderr } = await commandIn(folder, UNUSED_MODEL).run(['chat', '--agent', 'nobody']);
    expect(
      stderr
        .match(/--agent: (.*)\./)?.[1]
        .split(', ')
        .sort()
        .join(', '),
      stderr,
    ).toBe(ids);
  });
});

describe('serve explains, and writes nothing for,', () => {
  const broken = ['mjs', 'cjs', 'ts'].flatMap((end) => {
    const head = end === 'cjs' ? `${REQUIRE}exports.a = ${A};\n` : `${IMPORT}export const a = ${A};\n`;
    const file = `agent.${end}`;
    return [
      [`a throw in ${file}`, { [file]: `${head}throw new Error('Boom.');` }, `load ${file}, line 3: Boom`],
      [`a syntax error in ${file}`, { [file]: `${head}const = 1;` }, `load ${file}, line 3: Unexpected token`],
    ];
  });

  test.for([
    ...broken,
    ['a missing module', GOOD, /Cannot find the module crew\.ts/, ['crew.ts']],
    ['a broken import', { 'agent.ts': "import './b.js';", 'b.ts': '\nlet b = {;' }, /\(b\.ts, line 2\): Unexpected/],
    ['a missing package', { 'agent.mjs': "import 'absent';" }, /'absent'.*npm install/],
    ['no agent', { 'agent.mjs': 'export default { a: null };' }, /exports no agent/],
    ['two agents with one id', { 'agent.mjs': `${IMPORT}export default [${A},\n${A}];` }, /line 3: .*the id "a"/],
    ['UTF-16', { 'agent.mjs': Buffer.from(`\ufeff${GOOD['agent.mjs']}`, 'utf16le') }, /UTF-16LE\. Save it as UTF-8/],
    ['a code page', { 'agent.mjs': "import './b.mjs';", 'b.mjs': Buffer.from('\n"é"', 'latin1') }, /b\.mjs .* line 2/],
    ['no model setting', GOOD, /Set OPENAI_API_KEY/, [], {}],
    ['an open host with no token', GOOD, /Set EVERCREW_TOKEN/, ['--host', '0.0.0.0']],
    ['a bad setting', { ...GOOD, '.env': 'EVERCREW_MAX_STEPS=many' }, /EVERCREW_MAX_STEPS must be a whole number/],
  ])('%s', async ([, files, pattern, args, env]) => {
    const result = await serve(files, args, env);
    expectExplained(result, pattern);
    expect(existsSync(result.folder.dataDir)).toBe(false);
  });
});

test('serve explains a busy port and a Temporal that is not there', async () => {
  const port = await deadPort(onTestFinished);
  expectExplained(await serve(GOOD, ['--port', `${port}`]), /already in use.*--port/);
  expectExplained(await serve(GOOD, ['--port', `${port}`, '--watch']), /already in use/);
  const env = { ...UNUSED_MODEL, TEMPORAL_ADDRESS: `127.0.0.1:${port}` };
  expectExplained(await serve(GOOD, [], env), /Cannot reach Temporal.*TEMPORAL_ADDRESS/);
});

test("a skill's stray rejection is logged and ends nothing, and a signal leaves nothing behind", async () => {
  const skill = "{ name: 'careless', description: '', process: () => void Promise.reject(new Error('Stray.')) }";
  const folder = workspace({ 'agent.cjs': `${REQUIRE}module.exports = ${A};\nmodule.exports.addSkill(${skill});` });
  const server = await startServer({ folder, module: 'agent.cjs' });
  const chat = await server.chat({ agent: 'a' });

  expect(await chat.ask(server.stage.play(calls('careless'), 'Done.').text)).toMatchObject({ text: 'Done.' });
  await until(() => /nothing handled it.*\nError: Stray\.\n.*agent\.cjs:3/.test(server.process.stderr));
  expect((await server.process.kill('SIGTERM')).code).toBe(0);
  expect(folder.temporalPid()).toBeUndefined();
  expect(existsSync(join(folder.dataDir, 'serve.json'))).toBe(false);
});
