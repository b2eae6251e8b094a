import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { planFaults } from '../../scripts/chaos/plan.ts';
import { hasPostgres } from '../support/postgres.js';
import { cleanEnv, ROOT, run } from '../support/processes.js';

// The embedded set-up's faults are also met in crashes.test.js.
const SETUP = hasPostgres('the chaos run on replicas') ? 'cluster' : 'embedded';
/** It only ends a hang: the run notices by itself when work is stuck. */
const PATIENCE_MS = 600_000;

test(`a short chaos run on the ${SETUP} set-up keeps every promise`, { timeout: PATIENCE_MS }, async () => {
  const command = [join(ROOT, 'node_modules/.bin/jiti'), join(ROOT, 'scripts/chaos/main.ts')];
  const child = run(process.execPath, [...command, '--setup', SETUP, '--faults', '6', '--seed', '2211'], {
    env: cleanEnv(),
  });
  // SIGKILL would leave it no chance to end its servers.
  onTestFinished(() => child.kill('SIGTERM'));
  const { code, stdout, stderr } = await child.exited;

  expect(code, stdout + stderr).toBe(0);
  expect(stdout).toMatch(/^Faults: 6,.* kill -9 of server\n.* [1-9]\d* {2}skill calls\n.*^Nothing was lost/ms);
});

test('the seed fixes the plan, and a long one has every kind of fault', () => {
  const plan = planFaults('1', 'cluster', 200);

  expect(planFaults('1', 'cluster', 200)).toEqual(plan);
  expect(planFaults('2', 'cluster', 200)).not.toEqual(plan);
  expect(new Set(plan.map(({ action, target }) => `${action} ${target}`)).size).toBe(24);
});
