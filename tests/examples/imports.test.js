import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, posix } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from '../support/processes.js';

const { exports, dependencies } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
const PACKAGES = [...Object.keys(exports).map((path) => posix.join('evercrew', path)), ...Object.keys(dependencies)];
const IMPORT = /\b(?:from|import|import\(|require\() ?'([^']+)'/g;
const RELATIVE_PATH = /['"`](\.\.?\/[^'"`]*)/g;

const files = readdirSync(join(ROOT, 'examples'), { recursive: true }).filter((name) => /\.[cm]?[jt]s$/.test(name));
const findAll = (pattern) =>
  files.flatMap((file) =>
    [...readFileSync(join(ROOT, 'examples', file), 'utf8').matchAll(pattern)].map(([, target]) => ({ file, target })),
  );

test('an example imports only Node, the public entry points, packages that evercrew installs, and other files', () => {
  const named = findAll(IMPORT).filter(({ target }) => !/^(\.|node:)/.test(target));

  expect(named).toContainEqual({ file: 'assistant.ts', target: 'evercrew' });
  // That one example says what else to install.
  const others = named.filter(({ file }) => !file.startsWith('use-chat'));
  expect(others.filter(({ target }) => !PACKAGES.includes(target))).toEqual([]);
});

test('no import or other relative path in an example leaves the folder', () => {
  const paths = findAll(RELATIVE_PATH);

  expect(paths).toContainEqual({ file: 'assistant.ts', target: './choose-model.ts' });
  expect(paths.filter(({ file, target }) => join(dirname(file), target).startsWith('..'))).toEqual([]);
});
