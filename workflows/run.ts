import { CancellationScope, upsertSearchAttributes, workflowInfo } from '@temporalio/workflow';
import { searchAttributes } from '../src/protocol/temporal.ts';

/** Whether it is time for this run to continue as new. */
export function historyIsLong(maxEvents: number): boolean {
  const { historyLength, continueAsNewSuggested } = workflowInfo();
  return continueAsNewSuggested || historyLength >= maxEvents;
}

/** A workflow is started with search attributes only where the namespace has them. */
export function isSearchable(): boolean {
  return workflowInfo().typedSearchAttributes.get({ name: 'EvercrewAgent', type: 'KEYWORD' }) !== undefined;
}

export function publishStatus(status: string): void {
  const published = workflowInfo().typedSearchAttributes.get({ name: 'EvercrewStatus', type: 'KEYWORD' });
  if (isSearchable() && published !== status) upsertSearchAttributes(searchAttributes({ EvercrewStatus: status }));
}

/**
 * Runs a workflow's body in a non-cancellable scope, and calls `onCancel` when Temporal requests cancellation. The body
 * can then wind down in order, and only afterwards does the workflow end as cancelled.
 */
export async function withDeferredCancellation<T>(body: () => Promise<T>, onCancel: () => void): Promise<T> {
  const root = CancellationScope.current();
  root.cancelRequested.catch(onCancel);
  const result = await CancellationScope.nonCancellable(body);
  return root.consideredCancelled ? root.cancelRequested : result;
}
