import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { DefaultLogger, Runtime, Worker } from '@temporalio/worker';
import { expect, test } from 'vitest';
import { LeanWorker } from '../../dist/src/runtime/lean-worker.js';
import { missingFrom } from '../../scripts/record/histories.js';
import { ROOT } from '../support/processes.js';
import { CURRENT, readRecording, recordings } from './recordings.js';

Runtime.install({ logger: new DefaultLogger('ERROR'), telemetryOptions: { logging: { filter: 'off', console: {} } } });
const code = readFileSync(join(ROOT, 'dist/workflow-bundle.cjs'), 'utf8');

test('this version has been recorded, with every kind of workflow', () => {
  expect(recordings(), 'Run "npm run record".').toContain(CURRENT);
  expect(missingFrom(readRecording(CURRENT, 'histories'))).toEqual([]);
});

test.for(recordings())("today's workflows replay every history of %s", async (name) => {
  const histories = readRecording(name, 'histories');
  const outcomes = [];
  for await (const { workflowId, error } of Worker.runReplayHistories({ workflowBundle: { code } }, histories))
    outcomes.push(error && `${workflowId}: ${error.message}`);

  expect(outcomes.filter(Boolean), 'A workflow has changed its commands: see docs/operations/upgrades.md.').toEqual([]);
  expect(outcomes).toHaveLength(histories.length);
});

test('workflow code goes on after its process was frozen in the middle of it, for longer than the SDK allows', async () => {
  const start = 'async function chat({ pausedAt, ...input }) {';
  const freeze = 'Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5200);';
  expect(code).toContain(start);
  const options = { workflowBundle: { code: code.replace(start, start + freeze) } };
  const { history, workflowId } = readRecording(CURRENT, 'histories').find(({ workflowId }) =>
    workflowId.startsWith('chat:'),
  );

  await expect(LeanWorker.runReplayHistory(options, history, workflowId)).resolves.toBeUndefined();
});
