// Each platform is only pretended here, by a module that is loaded first.

import { describe, expect, test } from 'vitest';
import { CLI, workspace } from '../support/processes.js';

const WINDOWS_ON_ARM = `
  const { createRequire } = await import('node:module');
  createRequire(process.argv[1])('@photostructure/sqlite');
  Object.defineProperties(process, { platform: { value: 'win32' }, arch: { value: 'arm64' } });`;
const MUSL = `
  import fs from 'node:fs';
  import { syncBuiltinESMExports } from 'node:module';
  const [{ readFileSync }, { dlopen }] = [fs, process];
  fs.readFileSync = (file, ...rest) => (file === '/proc/self/maps' ? '/lib/ld-musl-x86_64.so.1' : readFileSync(file, ...rest));
  syncBuiltinESMExports();
  process.dlopen = (module, file) => {
    if (file.includes('core-bridge')) throw new Error('Error loading shared library ld-linux-x86-64.so.2');
    dlopen(module, file);
  };`;

describe.each([
  ['Windows on Arm', WINDOWS_ON_ARM, /no build for Windows on Arm\. .*WSL/],
  ['musl', MUSL, /no build for Linux with musl, such as Alpine\. .*glibc/],
])('on %s', (_name, pretence, message) => {
  const evercrew = (...args) =>
    workspace({ 'pretence.mjs': pretence }).node(['--import', './pretence.mjs', CLI, ...args]).exited;

  test('the start says what to use instead', async () => {
    const { code, stderr } = await evercrew('serve', '--port', '0');
    expect([code === 0, stderr]).toEqual([false, expect.stringMatching(message)]);
  });

  test('the doctor says what to use instead', async () => {
    expect(await evercrew('doctor')).toMatchObject({ code: 1, stdout: expect.stringMatching(message) });
  });
});
