import { WorkflowExecutionAlreadyStartedError } from '@temporalio/common';
import { startChild } from '@temporalio/workflow';
import { type Launch, startOptions } from '../src/protocol/temporal.ts';
import { isSearchable } from './run.ts';

/** Starts a child, unless it has been. It outlives this run, and reports through the store to whichever run there is. */
export async function launch(child: Launch): Promise<void> {
  try {
    await startChild(child.type, {
      ...startOptions(child, isSearchable()),
      parentClosePolicy: 'ABANDON',
      cancellationType: 'ABANDON',
    });
  } catch (error) {
    if (!(error instanceof WorkflowExecutionAlreadyStartedError)) throw error;
  }
}
