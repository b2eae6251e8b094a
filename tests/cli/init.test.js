import { mkdirSync, readdirSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { calls, scriptedModel } from 'evercrew/testing';
import { extract } from 'tar';
import { expect, onTestFinished, test } from 'vitest';
import { ROOT, workspace } from '../support/processes.js';
import { commandIn, expectExplained } from './helpers.js';

const read = (folder, file) => readFileSync(join(folder.dir, file), 'utf8');

test('a new project chats with nothing installed, and passes its own test on the copy that it carries', async () => {
  const folder = workspace();
  const modules = join(folder.dir, 'node_modules');
  rmSync(join(modules, 'evercrew'));
  const evercrew = commandIn(folder);
  const model = await scriptedModel([calls('save_note', { title: '../To do', text: 'Buy milk.' }), 'Noted.']);
  onTestFinished(() => model.close());

  expect(await evercrew.ok('init')).toMatch(/^Wrote +agent\.ts\n[\s\S]*npm install[\s\S]*npx evercrew chat/);
  folder.write('.env', read(folder, '.env.example').replace('OPENAI_BASE_URL=', `$&${model.baseURL}`));
  expect(await evercrew.run(['chat'], { input: 'Remember milk' })).toMatchObject({ code: 0, stdout: 'Noted.\n' });
  expect(read(folder, 'notes/-to-do.md')).toContain('Buy milk.');

  // What npm would install, without a registry.
  const { dependencies, scripts } = JSON.parse(read(folder, 'package.json'));
  mkdirSync(join(modules, 'evercrew'));
  await extract({
    file: join(folder.dir, dependencies.evercrew.replace('file:', '')),
    cwd: join(modules, 'evercrew'),
    strip: 1,
  });
  symlinkSync(join(ROOT, 'node_modules'), join(modules, 'evercrew/node_modules'));
  symlinkSync(join(ROOT, 'node_modules/vitest'), join(modules, 'vitest'));
  const { code, stdout } = await folder.node(
    scripts.test.replace('vitest', 'node_modules/vitest/vitest.mjs').split(' '),
    { NO_COLOR: '1' },
  ).exited;
  expect(code, stdout).toBe(0);
  expect(stdout).toMatch(/Tests +1 passed/);
});

test('init overwrites nothing, and says what it skipped', async () => {
  const folder = workspace({ 'My App/agent.ts': 'mine', 'My App/.gitignore': 'mine', taken: '' });
  const evercrew = commandIn(folder);

  const printed = await evercrew.ok('init', 'My App');
  expect(printed).toMatch(/Skipped +My App.agent\.ts, which exists/);
  expect(printed).toContain("cd 'My App'");
  expect([read(folder, 'My App/agent.ts'), read(folder, 'My App/.gitignore')]).toEqual(['mine', 'mine']);
  expect(JSON.parse(read(folder, 'My App/package.json')).name).toBe('my-app');

  const { written, skipped } = await evercrew.json('init', 'My App');
  expect({ written, skipped: skipped.sort() }).toEqual({
    written: [],
    skipped: readdirSync(join(folder.dir, 'My App')).sort(),
  });
  expectExplained(await evercrew.run(['init', 'taken']), /Cannot write a project in .*taken/);
});
