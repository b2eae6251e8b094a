import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT, workspace } from '../support/processes.js';

test('pipelines/main.ts runs the chain from code and the fan-out with the command', async () => {
  const args = ['node_modules/.bin/jiti', 'examples/pipelines/main.ts'].map((path) => join(ROOT, path));
  const { code, stdout, stderr } = await workspace().node(args).exited;

  expect(code, stdout + stderr).toBe(0);
  const totals = [
    { customer: 'Ana', euros: 52 },
    { customer: 'Rui', euros: 25 },
  ];
  expect(stdout).toContain(`load completed\n${JSON.stringify({ totals, stored: '2 rows in totals-2026-03' })}\n`);
  expect(stdout).toMatch(/^3 of 3 topics are in\. An octopus .*\. Venus .*\. Most coasts .*\.$/m);
});
