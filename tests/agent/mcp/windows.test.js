// Windows is only pretended here: the platform's name is changed, and a script stands in for taskkill.

import { chmodSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { isRunning, workspace } from '../../support/processes.js';
import { puppet } from './helpers.js';

const TASKKILL = `#!/bin/sh
[ "$1 $3 $4" = '/pid /t /f' ] && kill -9 "$2" $(ps -o pid= --ppid "$2")`;

test.runIf(process.platform === 'linux').each([
  ['closes its agent', 'await agent.close();'],
  ['exits', 'process.exit();'],
])("on Windows, a server's children end with it when the script %s", async (_how, ending) => {
  const server = puppet({ tools: ['a'], isStubborn: true });
  onTestFinished(() => {
    for (const pid of server.pids().filter(isRunning)) process.kill(pid, 'SIGKILL');
  });
  const folder = workspace({
    'System32/taskkill.exe': TASKKILL,
    'script.mjs': `
      Object.defineProperty(process, 'platform', { value: 'win32', configurable: true });
      await import('./node_modules/evercrew/dist/src/common/kill-tree.js');
      Object.defineProperty(process, 'platform', { value: 'linux' });
      const { Agent } = await import('evercrew');
      const agent = new Agent({ name: 'agent', model: 'm' });
      agent.mcp(${JSON.stringify(server.options)});
      console.log((await agent.call('a')).data);
      ${ending}`,
  });
  chmodSync(join(folder.dir, 'System32/taskkill.exe'), 0o755);

  expect((await folder.node(['script.mjs'], { SystemRoot: folder.dir }).exited).stdout).toBe('Ran a.\n');
  expect(server.pids()).toHaveLength(2);
  await expect.poll(() => server.pids().filter(isRunning)).toEqual([]);
});
