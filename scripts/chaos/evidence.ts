import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Client, Connection } from '@temporalio/client';
import { within } from '../../src/common/timing.ts';
import type { Stage } from './stories/stage.ts';

const PATIENCE_MS = 20_000;

/** Writes the ledger beside the timeline, with what Temporal knows of the workflows that are still running. */
export async function keepEvidence(stage: Stage): Promise<void> {
  const { logs, violations, chats, jobs, runs, requests, mail, modelCalls, starts, outages, deaths } = stage.ledger;
  const write = (name: string, value: unknown) => {
    const text = JSON.stringify(value, (_, each) => (each instanceof Map ? Object.fromEntries(each) : each), 1);
    writeFileSync(join(logs, name), text);
  };
  write('violations.json', violations);
  write('ledger.json', { chats, jobs, runs, requests, mail, modelCalls, starts, outages, deaths });
  write('workflows.json', (await within(PATIENCE_MS, runningWorkflows(stage)).catch(String)) ?? 'No answer.');
}

async function runningWorkflows({ deployment }: Stage): Promise<unknown[]> {
  const connection = await Connection.connect({ address: `127.0.0.1:${(await deployment.temporal()).port}` });
  const { workflow } = new Client({ connection });
  const found = [];
  for await (const { workflowId } of workflow.list({ query: "ExecutionStatus = 'Running'" })) {
    const handle = workflow.getHandle(workflowId);
    found.push({ workflowId, description: (await handle.describe()).raw, history: await handle.fetchHistory() });
  }
  await connection.close();
  return found;
}
