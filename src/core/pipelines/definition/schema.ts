/** The shape of a definition. What a shape cannot say is in `check.ts`. */

import { z } from 'zod';
import { cronProblem } from '../../../common/cron/next-times.ts';
import { isTimeZone } from '../../../common/cron/time-zone.ts';
import type { PipelineDefinition } from '../../../protocol/pipeline.ts';
import { Id } from '../../../protocol/schemas/input.ts';
import { MAX_NAME_CHARS, MAX_RETRIES, MAX_TIMEOUT_MS } from '../../../protocol/swarm.ts';

export const DEFAULT_CONCURRENCY = 10;
/** How many tries of one run are under way at once. Temporal allows a workflow 2,000 children. */
export const MAX_CONCURRENCY = 1000;

const Name = z.string().min(1).max(MAX_NAME_CHARS);
export const StepId = z.string().regex(/^[A-Za-z0-9_][\w-]{0,63}$/, 'must be 1 to 64 letters, digits, "_" or "-"');

const Step = z.strictObject({
  id: StepId.describe('Templates name the step by this.'),
  description: z.string().optional(),
  dependsOn: z.array(z.string()).optional().describe('Steps to wait for, besides those that its templates name.'),
  agent: Name.optional().describe("An agent's name or id."),
  capability: Name.optional().describe('Ask any one agent that has this.'),
  message: z
    .looseObject({ type: Name, content: z.unknown().optional() })
    .optional()
    .describe('A message to send as a request.'),
  task: z
    .union([z.string().min(1), z.record(z.string(), z.unknown())], {
      error: 'must be a text that is not empty, or an object',
    })
    .optional()
    .describe("Text for a hosted agent, or the data for a remote agent's task handler."),
  output: z
    .record(z.string(), z.unknown())
    .optional()
    .describe("A JSON Schema that a hosted agent's result must fit. Templates read it as {{STEP.output}}."),
  pipeline: Id.optional().describe('Run another pipeline instead of asking an agent.'),
  input: z.unknown().optional().describe("The other pipeline's input."),
  forEach: z
    .union([z.string(), z.array(z.unknown())], { error: 'must be a template or a list' })
    .optional()
    .describe('Do the step for each entry of this list, as {{item}} and {{index}}.'),
  concurrency: z
    .int()
    .min(1)
    .max(MAX_CONCURRENCY)
    .optional()
    .describe(`How many items at once. Default: ${DEFAULT_CONCURRENCY}.`),
  when: z
    .union([z.string(), z.boolean()], { error: 'must be a template' })
    .optional()
    .describe('Skip the step if this is false, null or missing.'),
  timeoutMs: z
    .int()
    .min(1)
    .max(MAX_TIMEOUT_MS)
    .optional()
    .describe('For each try, not counting waits for a person. Default: one hour.'),
  retries: z.int().min(0).max(MAX_RETRIES).optional().describe('Default: 0.'),
  onError: z.enum(['fail', 'continue']).optional().describe('Default: fail.'),
});

export const Definition = z.strictObject({
  $schema: z.string().optional(),
  name: Id,
  description: z.string().optional(),
  access: z.enum(['operator', 'users']).optional().describe('Who may see and run it. Default: operator.'),
  steps: z.array(Step).min(1),
  output: z.unknown().optional().describe("A template. Default: the last step's response.content."),
  schedule: z
    .strictObject({
      cron: z.string().superRefine((cron, context) => {
        const message = cronProblem(cron);
        if (message) context.addIssue({ code: 'custom', message });
      }),
      timezone: z
        .string()
        .refine(isTimeZone, 'must be a time zone such as Europe/Paris')
        .optional()
        .describe('Default: UTC.'),
      input: z.unknown().optional(),
      context: z.unknown().optional().describe("Any JSON, for the skills of each run's jobs."),
    })
    .optional(),
}) satisfies z.ZodType<PipelineDefinition>;
