/** The entry `evercrew/workflow`. It is bundled into users' own workflows, so it imports no more than it must. */

import { ApplicationFailure, ChildWorkflowFailure, executeChild, uuid4 } from '@temporalio/workflow';
import { DEFAULT_PREFIX } from '../src/protocol/deployment.ts';
import type { Json } from '../src/protocol/json.ts';
import type { CompletedJob } from '../src/protocol/resources.ts';
import { type JobInput, startOptions } from '../src/protocol/temporal.ts';
import { summarize } from '../src/protocol/text.ts';

export type { CompletedJob };

/** A schema, such as Zod's, that can describe itself as a JSON Schema. */
interface DescribedSchema<Output> {
  '~standard': {
    types?: { input: Output };
    jsonSchema: { input(options: { target: 'draft-2020-12' }): object };
  };
}

export interface RunJobOptions<Output = Json | undefined> {
  /** The id or name of a hosted agent. */
  agent: string;
  task: string;
  /** What the result must fit: a JSON Schema, or a Zod schema. The job then has the value as its `output`. */
  output?: DescribedSchema<Output> | object;
  user?: string;
  context?: Json;
  /** evercrew's task queue, which is its `EVERCREW_PREFIX`. Default: `evercrew`. */
  taskQueue?: string;
}

/**
 * Runs a job as a child workflow, and resolves once it has completed, however many questions and waits that takes.
 * Cancelling the scope cancels the job. Otherwise it rejects with an `ApplicationFailure` of the type `JobRefused`,
 * `JobFailed`, `JobCancelled` or `JobUnreadable`.
 */
export async function runJob<Output = Json | undefined>(options: RunJobOptions<Output>): Promise<CompletedJob<Output>> {
  const { agent, taskQueue = DEFAULT_PREFIX, output, ...order } = options;
  const id = `job-${uuid4()}`;
  const input: JobInput = { id, agent, order: { ...order, output: jsonSchemaOf(output) }, isAwaited: true };
  const launch = { workflowId: `job:${id}`, input, summary: summarize(`Job of ${agent}`), status: 'running' };
  const job = await executeChild<(input: JobInput) => Promise<{ status: string }>>('job', {
    ...startOptions({ type: 'job', ...launch }, false),
    args: [input],
    taskQueue,
    parentClosePolicy: 'REQUEST_CANCEL',
    cancellationType: 'WAIT_CANCELLATION_COMPLETED',
  }).catch((error) => {
    throw error instanceof ChildWorkflowFailure && error.cause instanceof ApplicationFailure ? error.cause : error;
  });
  if (job.status !== 'completed')
    throw ApplicationFailure.nonRetryable(`The job "${id}" was cancelled.`, 'JobCancelled');
  return job as CompletedJob<Output>;
}

function jsonSchemaOf(output: RunJobOptions<unknown>['output']): object | undefined {
  if (!('~standard' in Object(output))) return output;
  const { jsonSchema } = (output as DescribedSchema<unknown>)['~standard'];
  if (jsonSchema) return jsonSchema.input({ target: 'draft-2020-12' });
  throw ApplicationFailure.nonRetryable('The "output" cannot describe itself. Give a JSON Schema.', 'JobRefused');
}
