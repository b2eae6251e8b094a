import { readFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { calls, finishes } from 'evercrew/testing';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { isRunning, until, workspace } from '../support/processes.js';
import { startStage } from '../support/stage.js';
import { commandIn } from './helpers.js';

const stage = await startStage();
afterAll(() => stage.close());

const FILES = {
  'agent.mjs': `import { Agent } from 'evercrew';
    import { version, work } from './lib/skill.mjs';
    const agent = new Agent({ name: 'a', model: 'm', capabilities: [version, process.env.FLAVOR] });
    agent.addSkill({ name: 'work', description: '', inputs: { type: 'object' }, process: work });
    export default agent;`,
  'lib/skill.mjs': `export const version = 'one';
    export const work = (_, { signal }) => new Promise((_, reject) => (signal.onabort = reject));`,
  '.env': 'FLAVOR=sweet',
};

async function startWatching(files = FILES, flags = []) {
  const folder = workspace(files);
  const watcher = commandIn(folder, stage.env).start(['serve', '--watch', '--port', '0', ...flags]);
  onTestFinished(() => watcher.kill('SIGTERM'));
  const announced = () => JSON.parse(readFileSync(join(folder.dataDir, 'serve.json'), 'utf8'));
  return { folder, watcher, announced, url: async () => (await watcher.printed(/http:\/\/127\.0\.0\.1:\d+/))[0] };
}

test('edits reload on the same port, a broken one changes nothing, and a job goes on in the new code', async () => {
  const { folder, watcher, announced, ...started } = await startWatching();
  const url = await started.url();
  const get = async (path) => (await fetch(url + path)).json();
  const capabilities = async () => (await get('/v1/agents')).agents[0].capabilities;
  const temporal = folder.temporalPid();
  const task = stage.play(calls('work'), ({ results }) => finishes(results[0]));
  await fetch(`${url}/v1/jobs`, { method: 'POST', body: JSON.stringify({ agent: 'a', id: 'j', task: task.text }) });
  await until(async () => (await get('/v1/jobs/j')).currentStep);
  const waiting = commandIn(folder).start(['jobs', 'follow', 'j', '--url', url]);
  await until(() => waiting.stderr.includes('work'));

  folder.write('lib/skill.mjs', "export * from './new.mjs';");
  await until(() => watcher.stderr.includes('still serving'));
  expect(watcher.stderr).toMatch(/^lib.skill\.mjs changed\.\nevercrew: Could not load .*new\.mjs/);
  expect(await capabilities()).toEqual(['one', 'sweet']);

  folder.write('lib/new.mjs', "export const version = 'two', work = () => 'New code.';");
  await watcher.printed('Reloaded');
  expect(await capabilities()).toEqual(['two', 'sweet']);
  expect(await waiting.exited).toMatchObject({ code: 0, stdout: 'New code.\n' });
  expect(waiting.stderr.match(/started|^work/gm)).toEqual(['started', 'work']);

  folder.write('.env.tmp', 'FLAVOR=sour');
  renameSync(join(folder.dir, '.env.tmp'), join(folder.dir, '.env'));
  await watcher.printed(/Reloaded.*\nReloaded/);
  expect(await capabilities()).toEqual(['two', 'sour']);
  expect(folder.temporalPid()).toBe(temporal);

  const { pid } = announced();
  expect((await watcher.kill('SIGINT')).code).toBe(0);
  expect([pid, temporal].filter(isRunning)).toEqual([]);
});

test('a module that is broken from the start is waited for, and killing the watcher leaves no process', async () => {
  const files = { ...FILES, 'agent.mjs': 'throw new Error("Boom.");' };
  const { folder, watcher, url } = await startWatching(files, ['--role', 'worker']);
  await until(() => /Boom\.\nWaiting for a change/.test(watcher.stderr));
  folder.write('agent.mjs', FILES['agent.mjs']);
  const answers = async (path) => (await fetch((await url()) + path).catch(() => undefined))?.status;
  expect([await answers('/healthz'), await answers('/v1/agents')]).toEqual([200, 404]);
  expect(folder.temporalPid()).toBeDefined();

  await watcher.kill('SIGKILL');
  await expect.poll(async () => [await answers('/healthz'), folder.temporalPid()]).toEqual([undefined, undefined]);
});
