import type { RunInfo } from 'evercrew/swarm';
import type { RunRecord } from '../ledger.ts';
import { resultOf } from '../script.ts';
import { finalStatusOfRun } from '../stories/pipeline.ts';
import type { Stage } from '../stories/stage.ts';
import { checkTask } from './attempts.ts';
import { expectList, expectSame } from './same.ts';

export async function checkRun({ ledger, client }: Stage, run: RunRecord): Promise<void> {
  const { id, reader } = run;
  const { status, steps, error } = await client.get<RunInfo>(`/v1/runs/${id}`);
  const isCancelled = run.cancel === 'accepted';
  if (status !== (isCancelled ? 'cancelled' : 'completed') || status !== finalStatusOfRun(run)) {
    ledger.violate(isCancelled ? 'lost' : 'failed', `The run ${id} is ${status}.`, { error, steps });
  }
  for (const [stepId, step] of Object.entries(steps)) {
    const what = `the step ${stepId} of ${id}`;
    const changes = reader.named('StepStatusChanged').filter(({ data }) => data.stepId === stepId);
    if (step.status === 'running') ledger.violate('stuck', `The run has ended, and ${what} has not.`, step);
    if (step.status !== 'completed' && status !== 'completed') continue;
    const statuses = changes.map(({ data }) => data.status);
    expectList(ledger, `the events of ${what}`, statuses, ['running', 'completed']);
    const content = step.response?.content;
    if (stepId === 'each') expectSame(ledger, 'lost', what, content, run.items.map(resultOf));
    else checkTask(ledger, `${id}-${stepId}`, content, changes.at(-1)?.at ?? Date.now());
  }
}
