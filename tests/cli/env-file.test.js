import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterEach, beforeEach, expect, test } from 'vitest';
import { loadEnvFile } from '../../src/cli/env-file.ts';

let folder;
beforeEach(() => {
  folder = mkdtempSync(join(tmpdir(), 'evercrew-env-'));
});
afterEach(() => rmSync(folder, { recursive: true }));

function load(content, env = {}) {
  writeFileSync(join(folder, '.env'), content);
  loadEnvFile(folder, env);
  return env;
}

const utf16 = (text) => Buffer.from(text, 'utf16le');
const utf32 = (text) => Buffer.from(Uint32Array.from([...text], (letter) => letter.codePointAt(0)).buffer);
const SAMPLE = 'KEY=sk-1\n# 模型设置\nNAME="Zoë 🦊"\n';

test.each([
  ['UTF-8', SAMPLE],
  ['UTF-8 with a mark', `\ufeff${SAMPLE}`],
  ['CRLF', SAMPLE.replaceAll('\n', '\r\n')],
  ['CR', SAMPLE.replaceAll('\n', '\r')],
  ['UTF-16LE with a mark', utf16(`\ufeff${SAMPLE}`)],
  ['UTF-16BE with a mark', utf16(`\ufeff${SAMPLE}`).swap16()],
  ['UTF-16LE', utf16(SAMPLE)],
  ['UTF-16BE', utf16(SAMPLE).swap16()],
  ['UTF-32LE', utf32(`\ufeff${SAMPLE}`)],
  ['UTF-32BE', utf32(`\ufeff${SAMPLE}`).swap32()],
  ['a final Ctrl-Z', `${SAMPLE}\x1a`],
  ['two marked files joined', '\ufeffKEY=sk-1\n\ufeffNAME=Zoë 🦊'],
])('reads a file saved with %s', (_, content) => {
  expect(load(content)).toEqual({ KEY: 'sk-1', NAME: 'Zoë 🦊' });
});

test.each([
  ['export A = one two  # note', 'one two'],
  ['A= # note', ''],
  ['A="x # y" # note', 'x # y'],
  ['A=a=b==', 'a=b=='],
  ["A=it's", "it's"],
  ['A="one\r\nB=two"', 'one\nB=two'],
  ['A="one\\ntwo"', 'one\ntwo'],
  ['A=C:\\new\\runs', 'C:\\new\\runs'],
  ["A='C:\\new\\runs\\'\nA2='x'", 'C:\\new\\runs\\'],
  ['A="C:\\Program Files\\data"', 'C:\\Program Files\\data'],
  ['A=old\nA=new', 'new'],
])('reads %j', (content, value) => {
  expect(load(content).A).toBe(value);
});

test('the real environment wins, even when it is empty', () => {
  expect(load('A=file\nB=file\nC=file', { A: 'real', B: '' })).toEqual({ A: 'real', B: '', C: 'file' });
});

test('a legacy code page does no harm in comments', () => {
  expect(load(Buffer.from('# clé\nA=1 # café\n', 'latin1'))).toEqual({ A: '1' });
});

test('no file, an empty file and a folder called .env set nothing', () => {
  const env = {};
  loadEnvFile(folder, env);
  mkdirSync(join(folder, '.env'));
  loadEnvFile(folder, env);
  rmSync(join(folder, '.env'), { recursive: true });
  expect(load('', env)).toEqual({});
});

test.each([
  ['a bare value', 'hunter2', /NAME=value/],
  ['a cmd command', 'set KEY=hunter2', /shell command/],
  ['a PowerShell command', '$env:KEY="hunter2"', /shell command/],
  ['an open quote', 'KEY="hunter2\nNEXT="x"', /Close the quote/],
  ['curly quotes', 'KEY=“hunter2”', /straight/],
  ['a # inside a value', 'KEY=hunter2#3', /Quote the value/],
  ['a path that holds an escape', 'KEY="C:\\new\\hunter2"', /single quotes/],
  ['a legacy code page', Buffer.from('KEY=hunter2é', 'latin1'), /as UTF-8/],
  ['a NUL', 'KEY=hunter2\0', /as UTF-8/],
])('refuses %s, naming the line and the fix but not the value', (_, bad, fix) => {
  const env = {};
  const content = Buffer.concat([Buffer.from('GOOD="one\r\ntwo"\r\n'), Buffer.from(bad)]);
  expect(() => load(content, env)).toThrow(`${join(folder, '.env')}, line 3: `);
  expect(() => load(content, env)).toThrow(fix);
  expect(() => load(content, env)).toThrow(
    expect.objectContaining({ code: 'SETUP', message: expect.not.stringContaining('hunter2') }),
  );
  expect(env).toEqual({});
});

test.each([
  ['UTF-16 added to UTF-8', [Buffer.from('A=1\r\n'), utf16('KEY=hunter2\r\n')]],
  ['UTF-8 added to UTF-16', [utf16('\ufeffA=1\r\n'), Buffer.from('KEY=hunter2\r\n')]],
])('refuses %s', (_, parts) => {
  expect(() => load(Buffer.concat(parts))).toThrow(/mix(es)? encodings/);
});
