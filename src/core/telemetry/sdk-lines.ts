import type { LogEntry } from '@temporalio/worker';
import type { Log } from './log.ts';

/** A pipeline's step has a label with slashes in place of its id. */
const THREAD_IN_WORKFLOW_ID = /^(chat|job|request|run):([\w.:-]+):[0-9a-f]{8}-[0-9a-f]{8}$/;

/** Passes on a line of the Temporal SDK's, with the id of the chat or job that it is about. */
export function forwardSdkLine(log: Log, { level, message, meta = {} }: LogEntry): void {
  if (message.startsWith('No workflows registered')) return;
  const { workflowId, activityType, error } = meta;
  const [, kind, id] = THREAD_IN_WORKFLOW_ID.exec(String(workflowId)) ?? [];
  const fields = { ...(kind && { [`${kind}Id`]: id }), workflowId, activityType };
  // Our own failures have lines of their own, and may quote users. Any other is a bug, and its stack is wanted.
  const text = error && String(error.stack ?? error);
  if (text?.startsWith('ApplicationFailure')) log.debug({ ...fields, errorType: error.type }, message);
  else log[level === 'ERROR' ? 'error' : 'warn']({ ...fields, error: text }, message);
}
