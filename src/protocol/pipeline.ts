import type { z } from 'zod';
import type * as schemas from './schemas/resources.ts';

/** A run's workflow refers to these by index, so new ones go at the end. */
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
  /** A JSON Schema that a hosted agent's result must fit. */
  output?: unknown;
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
  /** Who may see and run it. Default: `operator`. */
  access?: 'operator' | 'users';
  steps: StepDefinition[];
  /** Default: the last step's `response.content`. */
  output?: unknown;
  schedule?: { cron: string; timezone?: string; input?: unknown; context?: unknown };
}

export type PipelineInfo = PipelineDefinition & { updatedAt: number; scheduleError?: string; nextTimes?: number[] };

/** The callee's reply. For a fan-out, `content` lists the items' contents. */
export type StepResponse = NonNullable<StepInfo['response']>;

export type StepInfo = z.infer<typeof schemas.Step>;

export type RunInfo = z.infer<typeof schemas.Run>;
