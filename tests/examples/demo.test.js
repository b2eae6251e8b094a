import { mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { scriptedModel } from 'evercrew/testing';
import { expect, onTestFinished, test } from 'vitest';
import { isRunning, ROOT, workspace } from '../support/processes.js';

/** What `npm run demo` runs after its build, with a temporary folder of its own to look into. */
function startDemo(args = [], env = {}) {
  const folder = workspace();
  const temporary = join(folder.dir, 'tmp');
  mkdirSync(temporary);
  const { scripts } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  const command = [join(ROOT, 'node_modules/.bin/jiti'), join(ROOT, scripts.demo.split(' ').at(-1)), ...args];
  const demo = folder.node(command, { TMPDIR: temporary, ...env });
  // The workspace would use SIGKILL, which leaves the demo no chance to end its servers.
  onTestFinished(() => demo.kill('SIGTERM'));
  const pids = () => [...demo.stdout.matchAll(/\(pid (\d+)\)/g)].map(([, pid]) => Number(pid));
  const leftovers = () => [
    ...readdirSync(temporary).filter((name) => name.startsWith('evercrew')),
    ...pids().filter(isRunning),
  ];
  return { demo, pids, leftovers };
}

test('the demo plays its story on its own model, passes its checks and leaves nothing behind', async () => {
  const usersModel = await scriptedModel([]);
  onTestFinished(() => usersModel.close());
  const { demo, pids, leftovers } = startDemo([], { OPENAI_BASE_URL: usersModel.baseURL, EVERCREW_TOKEN: 'theirs' });
  const { code, stdout, stderr } = await demo.exited;

  expect({ code, stderr }, stdout).toEqual({ code: 0, stderr: '' });
  expect(stdout).toMatch(/a script, not an AI.*Which should I read.*kill -9.*waiting for input.*a declined charge/s);
  expect(stdout).toContain(`kill -9 ${pids()[0]} ${pids()[1]}`);
  expect(stdout).toContain('signal answer > Model call 1 > read_file');
  expect(stdout).toContain('All 7 checks passed.');
  expect(new Set(pids()).size).toBe(4);
  expect(leftovers()).toEqual([]);
  expect(usersModel.requests).toEqual([]);
});

test('Ctrl-C ends the demo and its servers', async () => {
  const { demo, pids, leftovers } = startDemo(['--stay']);
  await demo.printed(/2\. The chat goes on/);
  expect(pids().length).toBeGreaterThan(1);

  expect(await demo.kill('SIGINT')).toMatchObject({ code: 130, stderr: '\nInterrupted.\n' });
  expect(leftovers()).toEqual([]);
});

test('a demo that cannot start says why, and fails', async () => {
  const { demo, leftovers } = startDemo([], { EVERCREW_TEMPORAL_BIN: 'no-such-temporal' });

  expect(await demo.exited).toMatchObject({ code: 1, stderr: expect.stringContaining('no-such-temporal') });
  expect(leftovers()).toEqual([]);
});
