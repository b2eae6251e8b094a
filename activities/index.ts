export { type AgentWork, createAgentWork } from './agent-work.ts';
export { Attempts } from './attempts.ts';
export { guarded } from './boundary.ts';
export { type Activities, createDirectActivities } from './direct.ts';
export { lastActivity, openActivities } from './heartbeat.ts';
export { createRecordActivities } from './records.ts';
export type { WatchCall, WatchedCall } from './scope.ts';
