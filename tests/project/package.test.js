import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { calls, scriptedModel } from 'evercrew/testing';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { installPackage } from '../support/installed.js';
import { cleanEnv, ROOT, run } from '../support/processes.js';

const { tarball, packedPaths, newProject } = await installPackage();
const project = newProject({ 'package.json': '{ "private": true }' }, afterAll);
cpSync(join(ROOT, 'tests/fixtures/consumer'), project.dir, { recursive: true });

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

test('the command serves a TypeScript module, and the client talks to it', async () => {
  const model = await scriptedModel([calls('add', { a: 2, b: 3 }), ({ results }) => `It is ${results[0]}.`]);
  onTestFinished(() => model.close());
  const command = join(project.dir, 'node_modules/.bin/evercrew');
  const { version } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  expect((await run(command, ['--version'], { env: cleanEnv() }).exited).stdout).toBe(`${version}\n`);

  const server = project.node([command, 'serve', 'agent.ts', '--port', '0'], { OPENAI_BASE_URL: model.baseURL });
  const [url] = await server.printed(/http:\/\/127\.0\.0\.1:\d+/);

  expect(await project.node(['by-client.mjs', url]).exited).toMatchObject({ code: 0, stdout: 'It is 5.', stderr: '' });
  expect((await server.kill('SIGTERM')).code).toBe(0);
});
