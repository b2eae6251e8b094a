import { ApplicationFailure, condition, continueAsNew, defineQuery, setHandler } from '@temporalio/workflow';
import { STEP_STATUSES } from '../src/protocol/pipeline.ts';
import type { RunInput, RunNotice, RunProgress } from '../src/protocol/temporal.ts';
import { records } from './activities.ts';
import { Inbox } from './inbox.ts';
import { launch } from './launch.ts';
import { historyIsLong, publishStatus, withDeferredCancellation } from './run.ts';

/**
 * Runs a pipeline. Each pass over the definition is an activity, since templates need values that are in the store. The
 * workflow starts the children that a pass has admitted, and sleeps until one of them ends or a timeout or retry is
 * due.
 */
export async function pipeline(input: RunInput): Promise<object> {
  let { launched = [] } = input;
  let progress: RunProgress = { id: input.id, status: 'running', steps: '', launch: [], maxHistoryEvents: 0 };
  let stepIds: string[] | undefined;
  let hasNotice = false;
  const inbox = new Inbox<RunNotice>({
    progress: { description: 'Internal: a step has changed', hasRequiredFields: () => true },
    cancel: { description: 'Cancel the run', hasRequiredFields: () => true },
  });
  inbox.open(0, () => {
    hasNotice = true;
  });
  const state = () => {
    const steps = stepIds?.map((id, index) => [id, { status: STEP_STATUSES[Number(progress.steps[index])] }]);
    return {
      id: progress.id,
      pipeline: input.pipeline,
      status: progress.status,
      error: progress.error,
      steps: Object.fromEntries(steps ?? []),
    };
  };
  setHandler(defineQuery('state'), state, { description: 'The run, and the status of each step' });

  async function work(): Promise<'continue' | 'done'> {
    for (;;) {
      hasNotice = false;
      const next = await records.advanceRun({ ...input, id: progress.id, launched, withStepIds: !stepIds });
      progress = next ?? { ...progress, status: 'cancelled', launch: [] };
      stepIds ??= progress.stepIds;
      await Promise.all(progress.launch.map(launch));
      launched = progress.launch.map(({ workflowId }) => workflowId);

      if (launched.length === 0 && progress.status !== 'running') return 'done';
      if (historyIsLong(progress.maxHistoryEvents)) return 'continue';
      if (launched.length > 0 || hasNotice) continue;
      if (progress.dueAt === undefined) await condition(() => hasNotice);
      else
        await condition(() => hasNotice, Math.max(1, progress.dueAt - Date.now()), {
          summary: 'Next timeout or retry',
        });
    }
  }

  let isCancelled = false;
  const ending = await withDeferredCancellation(
    async () => {
      // A cancelled workflow cannot continue as new, so it keeps working until the run has ended.
      let ending = await work();
      while (ending === 'continue' && isCancelled) ending = await work();
      await condition(() => inbox.settled);
      publishStatus(progress.status);
      return ending;
    },
    () => {
      isCancelled = true;
      void inbox.admit('cancel', undefined);
    },
  );
  if (ending === 'continue') await continueAsNew<typeof pipeline>({ ...input, id: progress.id, launched });
  if (progress.status === 'failed') throw ApplicationFailure.nonRetryable(progress.error?.toWellFormed(), 'RunFailed');
  return state();
}
