import { cpSync, mkdirSync, readdirSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { calls, scriptedModel } from 'evercrew/testing';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { cleanEnv, ROOT, run, workspace } from '../support/processes.js';

const PUBLINT = 'publint@0.3.25';
const NOT_COPIED = ['node_modules', 'dist', '.git', '.evercrew', '.env'];

const packing = workspace({}, afterAll);
const project = workspace({ 'package.json': '{ "private": true }' }, afterAll);
const installed = join(project.dir, 'node_modules/evercrew');
let tarball;
let packedPaths;

async function npm(cwd, ...args) {
  // Under `npm test`, these would point the inner npm back at the checkout.
  const env = Object.entries(cleanEnv()).filter(([name]) => !/^npm_(package_|config_local_prefix)/.test(name));
  const { code, stdout, stderr } = await run('npm', args, { cwd, env: Object.fromEntries(env) }).exited;
  expect(code, stdout + stderr).toBe(0);
  return stdout;
}

beforeAll(async () => {
  // Packing builds afresh, so it is done in a copy: other tests are running from the checkout's dist/.
  const copy = join(packing.dir, 'checkout');
  mkdirSync(copy);
  for (const name of readdirSync(ROOT)) {
    if (!NOT_COPIED.includes(name)) cpSync(join(ROOT, name), join(copy, name), { recursive: true });
  }
  symlinkSync(join(ROOT, 'node_modules'), join(copy, 'node_modules'));
  const [{ filename, files }] = JSON.parse(await npm(copy, 'pack', '--json', '--ignore-scripts=false'));
  tarball = join(copy, filename);
  packedPaths = files.map(({ path }) => path);

  // A workspace comes with a link to the checkout, which is just what this one must not have.
  rmSync(installed);
  cpSync(join(ROOT, 'tests/fixtures/consumer'), project.dir, { recursive: true });
  await npm(project.dir, 'install', '--ignore-scripts', '--prefer-offline', '--no-audit', tarball, PUBLINT);
}, 300_000);

test('the tarball holds the build and the licence, and no sources or tests', () => {
  expect(packedPaths).toEqual(
    expect.arrayContaining(['LICENSE', 'dist/src/index.js', 'dist/workflow-bundle.cjs', 'pipeline.schema.json']),
  );
  expect(
    packedPaths.filter((path) => !/^(dist\/|LICENSE$|README\.md$|(package|pipeline\.schema)\.json$)/.test(path)),
  ).toEqual([]);
});

test('publint finds no fault in it', async () => {
  const { code, stdout } = await project.node(['node_modules/.bin/publint', 'run', tarball, '--strict']).exited;
  expect(code, stdout).toBe(0);
});

test('its types hold under nodenext, with libraries checked too', async () => {
  const { code, stdout } = await project.node([join(ROOT, 'node_modules/.bin/tsc'), '--project', '.']).exited;
  expect({ code, stdout }).toEqual({ code: 0, stdout: '' });
});

test.each([
  ['import', 'by-import.mjs', 'Got IMPORT\n'],
  ['require', 'by-require.cjs', 'Got REQUIRE\n'],
])('a script takes a turn by %s, and ends by itself', async (_, script, stdout) => {
  expect(await project.node([script]).exited).toMatchObject({ code: 0, stdout, stderr: '' });
  expect(project.temporalPid()).toBeUndefined();
});

test('the command serves a TypeScript module', async () => {
  const model = await scriptedModel([calls('add', { a: 2, b: 3 }), ({ results }) => `It is ${results[0]}.`]);
  onTestFinished(() => model.close());
  const command = join(project.dir, 'node_modules/.bin/evercrew');
  const { version } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  expect((await run(command, ['--version'], { env: cleanEnv() }).exited).stdout).toBe(`${version}\n`);

  const server = project.node([command, 'serve', 'agent.ts', '--port', '0'], { OPENAI_BASE_URL: model.baseURL });
  const [url] = await server.printed(/http:\/\/127\.0\.0\.1:\d+/);
  const post = async (path, body) => (await fetch(url + path, { method: 'POST', body: JSON.stringify(body) })).json();
  await post('/v1/chats', { agent: 'adder', id: 'sums' });

  expect(await post('/v1/chats/sums/messages?wait=true', { text: '2 + 3?' })).toMatchObject({ text: 'It is 5.' });
  expect((await server.kill('SIGTERM')).code).toBe(0);
});
