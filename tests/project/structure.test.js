import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative, sep } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from '../support/processes.js';

const read = (path) => readFileSync(join(ROOT, path), 'utf8');
const folderOf = (path) => path.split(sep).find((part) => part !== 'src');
const isFolder = (name) => !name.includes('.');

test('imports point down the table in docs/internals/architecture.md, which names every folder', () => {
  const rows = read('docs/internals/architecture.md')
    .split('\n')
    .filter((line) => line.startsWith('|'))
    .map((line) => [...line.split('|')[2].matchAll(/`(\w+)\/?`/g)].map(([, name]) => name));
  const depthOf = (path) => rows.findIndex((row) => row.includes(folderOf(path)));
  const files = ['src', 'activities', 'workflows']
    .flatMap((top) => readdirSync(join(ROOT, top), { recursive: true }).map((name) => join(top, name)))
    .filter((path) => /\.tsx?$/.test(path) && isFolder(folderOf(path)));

  const upward = files.flatMap((file) =>
    [...read(file).matchAll(/(?:from |import\()'(\.[^']+)'/g)]
      .map(([, target]) => relative(ROOT, join(ROOT, dirname(file), target)))
      .filter((target) => isFolder(folderOf(target)) && depthOf(target) >= 0 && depthOf(target) < depthOf(file))
      .map((target) => `${file} imports ${target}`),
  );
  expect(files.filter((file) => depthOf(file) < 0)).toEqual([]);
  expect(upward).toEqual([]);
});

test('the modules that all workflows share declare no variable or collection of their own', () => {
  const modules = [...read('dist/workflow-bundle.cjs').matchAll(/^\/\*{3}\/ "\.\/(dist\/.+)"/gm)].map(
    ([, path]) => path,
  );
  expect(modules).toContain('dist/workflows/chat.js');
  expect(modules.filter((path) => /^(export )?(let|var|const \w+ = (new |\[\]|\{\}))/m.test(read(path)))).toEqual([]);
});
