import { spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, dirname, join } from 'node:path';
import { afterEach, beforeEach, expect, test } from 'vitest';

// Stand-ins for npm and the build, which leave behind what the real ones do.
const NPM = `#!/bin/sh
echo "npm $*"
mkdir -p node_modules/left && echo {} > node_modules/left/package.json
cp package-lock.json node_modules/.package-lock.json`;
const BUILD = `import { cpSync, existsSync } from 'node:fs';
cpSync('src', 'dist/src', { recursive: true });
if (existsSync('broken')) process.exit(2);`;

let clone;
function write(path, content) {
  mkdirSync(dirname(join(clone, path)), { recursive: true });
  writeFileSync(join(clone, path), typeof content === 'string' ? content : JSON.stringify(content), { mode: 0o755 });
}
const remove = (path) => rmSync(join(clone, path), { recursive: true });
const lock = (version) => write('package-lock.json', { packages: { '': {}, 'node_modules/left': { version } } });

function run(script = 'ready.js', ...args) {
  const env = { ...process.env, PATH: `${join(clone, 'bin')}${delimiter}${process.env.PATH}` };
  return spawnSync(process.execPath, [`scripts/${script}`, ...args], { cwd: clone, env, encoding: 'utf8' });
}
const steps = () => run().stderr.match(/^(Installing|Building)/gm) ?? [];

beforeEach(() => {
  clone = mkdtempSync(join(tmpdir(), 'evercrew ready '));
  for (const script of ['ready.js', 'start.js']) {
    cpSync(new URL(`../../scripts/${script}`, import.meta.url), join(clone, 'scripts', script));
  }
  write('package.json', { type: 'module', engines: { node: '>=20.19.0' } });
  write('bin/npm', NPM);
  write('scripts/build.js', BUILD);
  write('src/cli/main.js', 'console.log(JSON.stringify([process.pid, ...process.argv.slice(2)]));');
  lock('1.0.0');
});
afterEach(() => rmSync(clone, { recursive: true }));

test('a fresh clone is installed with its dev dependencies and built, once', () => {
  expect(run().stderr).toMatch(/^Installing.*\nnpm ci --ignore-scripts --include=dev.*\nBuilding.*\n$/);
  expect(run()).toMatchObject({ status: 0, stdout: '', stderr: '' });
});

test.each([
  ['an install cut short', () => remove('node_modules/.package-lock.json'), ['Installing']],
  ['a missing package', () => remove('node_modules/left'), ['Installing']],
  ['a new lock', () => lock('2.0.0'), ['Installing', 'Building']],
  ['a lock that was only rewritten', () => lock('1.0.0'), []],
  ['a new source file', () => write('src/more.js', ''), ['Building']],
  ['a missing built file', () => remove('dist/src/cli/main.js'), ['Building']],
])('after %s, it does only what is needed', (_, change, needed) => {
  run();
  change();
  expect(steps()).toEqual(needed);
});

test('a failed build fails the command and is tried again', () => {
  write('broken', '');
  expect(run()).toMatchObject({ status: 1, stderr: expect.stringContaining('The build failed') });
  remove('broken');
  expect(steps()).toEqual(['Building']);
});

test('an old Node is refused before anything is installed', () => {
  write('package.json', { type: 'module', engines: { node: '>=99.1.0' } });
  expect(run()).toMatchObject({ status: 1, stderr: expect.stringMatching(/^evercrew needs Node 99\.1\.0 .*\n$/) });
});

test('start serves the example in its own process, with any further arguments', () => {
  const { pid, stdout } = run('start.js', '--port', '0');
  expect(JSON.parse(stdout)).toEqual([pid, 'serve', 'examples/assistant.ts', '--port', '0']);
});
