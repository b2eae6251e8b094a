export const ID_PATTERN = /^[A-Za-z0-9][A-Za-z0-9_.:-]{0,127}$/;
export const ID_RULE = 'must be 1 to 128 letters, digits, "_", "-", "." or ":", starting with a letter or digit';

export const MAX_USER_CHARS = 256;

/** How many facts an agent keeps about one user, and how long each may be. */
export const MAX_MEMORIES = 100;
export const MAX_MEMORY_CHARS = 500;

export const MAX_FILES_PER_MESSAGE = 50;
export const MAX_FILES_PER_CALL = 1000;
export const MAX_FILE_NAME_CHARS = 255;

/** A fork is one transaction, which other writers wait for. */
export const MAX_FORKED_TURNS = 2000;

export const MAX_OUTPUT_SCHEMA_BYTES = 64 * 1024;
/** How often a reply that does not fit its output schema goes back to the model. */
export const MAX_OUTPUT_REPAIRS = 2;

export const MAX_NESTING = 100;

/** More calls than this in one model reply are refused, which bounds a workflow's pending activities and payloads. */
export const MAX_CALLS_PER_REPLY = 128;

/** How often a skill call runs again after being cut off by a crash or a shutdown. */
export const MAX_SKILL_RERUNS = 10;
/** A call that crashes its process is given up at this crash. Most crashes are no skill's doing, so none is watched sooner. */
export const MAX_SKILL_CRASHES = 3;
export const MAX_SKILL_RETRIES = 50;

/** How many steps and waits one call may have, and how long the name of one, or a notification's key, may be. */
export const MAX_JOURNAL_ENTRIES = 100_000;
export const MAX_STEP_NAME_CHARS = 256;
export const MAX_WAIT_MS = 3653 * 24 * 3600_000;
export const MAX_NOTIFICATION_BYTES = 1024 * 1024;

/** The operator's schedules count only toward the first of these. */
export const MAX_SCHEDULES = 100_000;
export const MAX_SCHEDULES_PER_USER = 100;
export const MAX_SCHEDULES_PER_CHAT = 20;
/** The least time between two firings of a schedule that a user or a model has set. */
export const MIN_SCHEDULE_GAP_MS = 15 * 60_000;

/** The limits that are settings. */
export interface Limits {
  maxBodyBytes: number;
  maxResultBytes: number;
  maxFileBytes: number;
  uploadLifeMs: number;
  maxWaitingMessages: number;
  maxQueuedJobs: number;
  maxBacklog: number;
  maxSteps: number;
  maxModelCalls: number;
  modelAttempts: number;
  chatIdleMs: number;
  stalledReaderMs: number;
  mcpWaitMs: number;
  maxHistoryEvents: number;
  maxMail: number;
  mailLifeMs: number;
  maxHops: number;
  maxFramesPerSecond: number;
  maxOpenRequests: number;
  maxChildren: number;
  maxPipelineSteps: number;
  maxItems: number;
  maxStepBytes: number;
}

export const DEFAULT_LIMITS: Limits = {
  maxBodyBytes: 8 * 1024 * 1024,
  maxResultBytes: 32 * 1024 * 1024,
  maxFileBytes: 100 * 1024 * 1024,
  uploadLifeMs: 24 * 3600_000,
  maxWaitingMessages: 1000,
  maxQueuedJobs: 1000,
  maxBacklog: 10_000,
  maxSteps: 200,
  maxModelCalls: 1000,
  modelAttempts: 8,
  chatIdleMs: 10 * 60_000,
  stalledReaderMs: 60_000,
  mcpWaitMs: 50_000,
  maxHistoryEvents: 2000,
  maxMail: 100_000,
  mailLifeMs: 7 * 24 * 3600_000,
  maxHops: 32,
  maxFramesPerSecond: 10_000,
  maxOpenRequests: 1000,
  maxChildren: 32,
  maxPipelineSteps: 1000,
  maxItems: 10_000,
  maxStepBytes: 64 * 1024 * 1024,
};

/** The environment variable behind a limit: `maxSteps` is set by `EVERCREW_MAX_STEPS`. */
export function settingFor(limit: keyof Limits): string {
  return `EVERCREW_${limit.replace(/[A-Z]/g, '_$&').toUpperCase()}`;
}

/** A limit as a refusal names it. */
export function describeLimit(limits: Limits, limit: keyof Limits): string {
  return `${limits[limit]} (${settingFor(limit)})`;
}

export const MAX_SEARCH_CHARS = 200;

/** The log and the console tell of a backlog once it is this old. */
export const LATE_BACKLOG_MS = 5000;
