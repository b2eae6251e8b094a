import { ApplicationFailure, CancelledFailure } from '@temporalio/activity';
import { type Deployment, storeOf } from '../src/protocol/deployment.ts';
import { HIDDEN, hideTexts } from '../src/protocol/hide-texts.ts';
import type { Activities } from './direct.ts';
import { currentWorkflowId } from './scope.ts';

/**
 * Wraps activities so that they refuse another store's workflows and, with `hidesTexts`, hide users' text in their
 * results and errors.
 */
export function guarded(activities: object, { id }: Deployment, hidesTexts: boolean): Activities {
  const guard = (name: string, activity: Activities[string]) => async (request: never) => {
    const workflowStore = storeOf(currentWorkflowId()) ?? id;
    // This store would take the workflow for a deleted one, and end it. A retry may reach the right process.
    if (workflowStore !== id) {
      throw new Error(
        `The workflow is of store ${workflowStore}, and this process has store ${id}. Give each its own EVERCREW_PREFIX.`,
      );
    }
    // A user's own workflow can get a job's result only through history.
    if (!hidesTexts || name === 'readJob' || name === 'admitJob') return activity(request);
    return activity(request).then(hideTexts, (error) => Promise.reject(hideFailure(error)));
  };
  return Object.fromEntries(Object.entries(activities).map(([name, activity]) => [name, guard(name, activity)]));
}

function hideFailure(error: unknown): Error {
  if (error instanceof CancelledFailure) return error;
  const { type, nonRetryable, nextRetryDelay } =
    error instanceof ApplicationFailure ? error : ({} as ApplicationFailure);
  return ApplicationFailure.create({
    message: HIDDEN,
    type: type ?? undefined,
    nonRetryable: nonRetryable ?? false,
    nextRetryDelay: nextRetryDelay ?? undefined,
  });
}
