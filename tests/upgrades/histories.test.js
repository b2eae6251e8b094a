import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { DefaultLogger, Runtime, Worker } from '@temporalio/worker';
import { expect, test } from 'vitest';
import { missingFrom } from '../../scripts/record/histories.js';
import { ROOT } from '../support/processes.js';
import { CURRENT, readRecording, recordings } from './recordings.js';

Runtime.install({ logger: new DefaultLogger('ERROR'), telemetryOptions: { logging: { filter: 'off', console: {} } } });

test('this version has been recorded, with every kind of workflow', () => {
  expect(recordings(), 'Run "npm run record".').toContain(CURRENT);
  expect(missingFrom(readRecording(CURRENT, 'histories'))).toEqual([]);
});

test.for(recordings())("today's workflows replay every history of %s", async (name) => {
  const workflowBundle = { code: readFileSync(join(ROOT, 'dist/workflow-bundle.cjs'), 'utf8') };
  const histories = readRecording(name, 'histories');
  const outcomes = [];
  for await (const { workflowId, error } of Worker.runReplayHistories({ workflowBundle }, histories))
    outcomes.push(error && `${workflowId}: ${error.message}`);

  expect(outcomes.filter(Boolean), 'A workflow has changed its commands: see docs/upgrades.md.').toEqual([]);
  expect(outcomes).toHaveLength(histories.length);
});
