import type { Json } from './json.ts';
import type { RequestStatus, WaitingFor } from './resources.ts';

/** A run's workflow knows these by their place, so new ones go at the end. */
export const STEP_STATUSES = ['pending', 'running', 'completed', 'failed', 'cancelled', 'skipped'] as const;
export type StepStatus = (typeof STEP_STATUSES)[number];

/** Every text in `agent`, `capability`, `message`, `task`, `input`, `forEach` and `when` may hold templates. */
export interface StepDefinition {
  id: string;
  description?: string;
  dependsOn?: string[];
  agent?: string;
  capability?: string;
  message?: { type: string; content?: unknown; [field: string]: unknown };
  task?: string | Record<string, unknown>;
  pipeline?: string;
  input?: unknown;
  forEach?: string | unknown[];
  concurrency?: number;
  when?: string | boolean;
  timeoutMs?: number;
  retries?: number;
  onError?: 'fail' | 'continue';
}

export interface PipelineDefinition {
  name: string;
  description?: string;
  steps: StepDefinition[];
  /** Default: the last step's `response.content`. */
  output?: unknown;
  schedule?: { cron: string; timezone?: string; input?: unknown };
}

export type PipelineInfo = PipelineDefinition & { updatedAt: number; scheduleError?: string };

/** The callee's reply. For a fan-out, `content` lists the items' contents. */
export type StepResponse = { content: Json; [field: string]: unknown };

export interface StepInfo {
  status: StepStatus;
  response?: StepResponse;
  error?: string;
  startedAt?: number;
  completedAt?: number;
  /** Of a fan-out. */
  progress?: { total: number; completed: number; failed: number };
  waitingFor?: WaitingFor;
  /** Of a step that is no fan-out: its latest try's workflow, and its job or its nested run. */
  workflowId?: string;
  jobId?: string;
  runId?: string;
}

export interface RunInfo {
  id: string;
  pipeline: string;
  workflowId: string;
  status: RequestStatus;
  createdAt: number;
  completedAt?: number;
  parentId?: string;
  /** The events after this one tell what has changed since. */
  lastEventId: number;
  input: Json;
  steps: Record<string, StepInfo>;
  output?: Json;
  error?: string;
}
