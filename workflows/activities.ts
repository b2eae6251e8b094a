import { proxyActivities } from '@temporalio/workflow';
import type { AgentActivities, RecordActivities } from '../src/protocol/temporal.ts';
import { summarize } from '../src/protocol/text.ts';

/** These touch only the store, so they are tried until the store is back. */
export const records = proxyActivities<RecordActivities>({
  startToCloseTimeout: '5s',
  cancellationType: 'TRY_CANCEL',
  retry: { initialInterval: '200ms', maximumInterval: '5s' },
});

/**
 * Timeouts and retry counts belong to the agent, so the activities enforce them. The values here are backstops, apart
 * from the heartbeat timeout: that is how soon a call cut off by a crash is noticed.
 */
export function agentActivities(taskQueue: string, summary: string): AgentActivities {
  return proxyActivities<AgentActivities>({
    taskQueue,
    summary: summarize(summary),
    startToCloseTimeout: '30 days',
    heartbeatTimeout: '4s',
    cancellationType: 'TRY_CANCEL',
    retry: { initialInterval: '200ms', maximumInterval: '2s', maximumAttempts: 200 },
  });
}
