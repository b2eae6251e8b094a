import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { sampleFolder } from './sample-folder.js';

const utf32 = (text) => Buffer.from(Uint32Array.from([...text], (letter) => letter.codePointAt(0)).buffer);

function guardedFolder() {
  const folder = sampleFolder({
    'notes.md': 'a secret in the open',
    'docs/guide.md': 'one\ntwo\n',
    'logo.png': Buffer.from('\x89PNG\r\n\x1a\n\0\0\0\rIHDR secret', 'latin1'),
    '.env': 'secret',
    '.git/config': 'secret',
    'docs/.draft': 'secret',
    'node_modules/x/index.js': 'secret',
    'dist/index.js': 'secret',
    '../outside.txt': 'secret',
    '../work-other/file.txt': 'secret',
  });
  const links = { 'out.txt': '../outside.txt', up: '..', 'env.txt': '.env', git: '.git', loop: '.', broken: 'gone' };
  for (const [name, target] of Object.entries(links)) symlinkSync(target, join(folder.root, name));
  return folder;
}

test('listing and searching see only the visible text files inside the folder', async () => {
  const { call } = guardedFolder();
  expect(await call('list_files')).toEqual({
    files: [
      { path: 'notes.md', lines: 1 },
      { path: 'docs/guide.md', lines: 2 },
    ],
  });
  expect(await call('search_files', { query: 'SECRET' })).toEqual({
    matches: [{ path: 'notes.md', line: 1, text: 'a secret in the open' }],
  });
});

test.each([
  '../outside.txt',
  '../missing.txt',
  '../work-other/file.txt',
  'docs/../../outside.txt',
  '.env',
  'docs/.draft',
  'node_modules/x/index.js',
  'out.txt',
  'up/outside.txt',
  'env.txt',
  'git',
  'git/config',
])('%s is off limits to every skill', async (path) => {
  const { call } = guardedFolder();
  for (const name of ['read_file', 'list_files', 'search_files']) {
    await expect(call(name, { path, query: 'secret' })).rejects.toThrow('off limits');
  }
});

test('an absolute path or a link works only if it stays inside', async () => {
  const { call, root } = guardedFolder();
  await expect(call('read_file', { path: join(root, '../outside.txt') })).rejects.toThrow('off limits');
  expect(await call('read_file', { path: join(root, 'docs/guide.md') })).toMatchObject({ path: 'docs/guide.md' });
  expect(await call('read_file', { path: 'loop/docs/guide.md' })).toMatchObject({ text: 'one\ntwo\n' });
});

test.each([
  [{ path: 'logo.png' }, 'not a text file'],
  [{ path: 'docs' }, 'not a file'],
  [{ path: 'nothing.md' }, 'There is no "nothing.md"'],
  [{ path: 'a\0b' }, 'There is no'],
  [{ path: 'notes.md', fromLine: 9 }, 'ends at line 1'],
])('reading %j says why it cannot', async (args, message) => {
  await expect(guardedFolder().call('read_file', args)).rejects.toThrow(message);
});

test.each([
  ['UTF-8 with a mark', Buffer.from('\ufeffone\r\nCafé\r\n')],
  ['UTF-16 with a mark', Buffer.from('\ufeffone\r\nCafé\r\n', 'utf16le')],
  ['UTF-16BE without one', Buffer.from('one\r\nCafé\r\n', 'utf16le').swap16()],
  ['UTF-32LE with a mark', utf32('\ufeffone\r\nCafé\r\n')],
  ['UTF-32BE with a mark', utf32('\ufeffone\r\nCafé\r\n').swap32()],
])('%s is read and searched as text', async (_, content) => {
  const { call } = sampleFolder({ 'a.txt': content });
  expect((await call('read_file', { path: 'a.txt' })).text).toBe('one\nCafé\n');
  expect((await call('search_files', { query: 'CAFÉ' })).matches).toEqual([{ path: 'a.txt', line: 2, text: 'Café' }]);
});

test('a query is plain text, and a match in a long line is shown in its place', async () => {
  const { call } = sampleFolder({ 'a.txt': `${'a'.repeat(100_000)}!\n${'b'.repeat(9000)} (a+)+$ ${'c'.repeat(9000)}` });
  const { matches } = await call('search_files', { query: '(a+)+$' });
  expect(matches).toEqual([{ path: 'a.txt', line: 2, text: expect.stringMatching(/^…b+ \(a\+\)\+\$ c{1,200}…$/) }]);
});

test('long results stop at a bound and say so', async () => {
  const names = Array.from({ length: 210 }, (_, index) => `f${index}.txt`);
  const { call } = sampleFolder(Object.fromEntries(names.map((name) => [name, 'hit\n'.repeat(100)])));
  expect(await call('list_files')).toMatchObject({ files: { length: 200 }, note: expect.any(String) });
  const { matches, note } = await call('search_files', { query: 'hit' });
  expect([matches.length, new Set(matches.map(({ path }) => path)).size]).toEqual([60, 12]);
  expect(note).toMatch('more');
  expect((await call('search_files', { query: 'hit', path: './f1.txt' })).matches).toHaveLength(60);
});

test('the pages of a long file add up to it', async () => {
  const content = Array.from({ length: 5000 }, (_, index) => `line ${index}\n`).join('');
  const { call } = sampleFolder({ 'long.txt': content });
  const pages = [await call('read_file', { path: 'long.txt' })];
  while (pages.at(-1).nextLine)
    pages.push(await call('read_file', { path: 'long.txt', fromLine: pages.at(-1).nextLine }));
  expect(pages.length).toBeGreaterThan(2);
  expect(pages.map(({ text }) => text).join('')).toBe(content);
});

test.each(['list_files', 'search_files', 'read_file'])('%s stops when its call is aborted', async (name) => {
  const { call } = sampleFolder({ 'a.txt': 'a' });
  const path = name === 'read_file' ? 'a.txt' : '.';
  await expect(call(name, { path, query: 'a' }, AbortSignal.abort())).rejects.toThrow(/abort/);
});
