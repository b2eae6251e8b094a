import { Context } from '@temporalio/activity';
import { currentWorkflowId } from './scope.ts';

const MIN_HEARTBEAT_MS = 1000;
/** How long before its timeout a heartbeat is sent, if that leaves any time. */
const MARGIN_MS = 20_000;

/** How many activities this process is running for each workflow that has any. */
export const openActivities = new Map<string, number>();
/** When one last began or ended, by `performance.now()`. */
export const lastActivity = { at: 0 };

/** Tells Temporal that the current activity is alive for as long as the work takes. Quick work sends no heartbeat. */
export async function withHeartbeat<T>(work: () => Promise<T>): Promise<T> {
  const activity = Context.current();
  const workflowId = currentWorkflowId();
  const count = (change: number) => {
    lastActivity.at = performance.now();
    const open = (openActivities.get(workflowId) ?? 0) + change;
    if (open > 0) openActivities.set(workflowId, open);
    else openActivities.delete(workflowId);
  };
  const everyMs = Math.max(MIN_HEARTBEAT_MS, (activity.info.heartbeatTimeoutMs ?? 0) - MARGIN_MS);
  const timer = setInterval(() => activity.heartbeat(), everyMs);
  count(1);
  return work().finally(() => {
    clearInterval(timer);
    count(-1);
  });
}
