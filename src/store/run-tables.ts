import type { Generated } from 'kysely';
import type { Json } from '../protocol/json.ts';
import type { PipelineDefinition, StepDefinition, StepResponse, StepStatus } from '../protocol/pipeline.ts';
import type { RequestStatus } from '../protocol/resources.ts';
import type { Packed } from './packed.ts';

export interface RunTables {
  /** Temporal's schedule is up to date once `synced` has reached `revision`. A deleted pipeline stays until then. */
  pipelines: {
    n: Generated<number>;
    name: string;
    revision: number;
    synced: number;
    /** Whether its definition says `access: users`. */
    is_for_users: 0 | 1;
    updated_at: number;
    schedule_error: Packed<string> | null;
    definition: Packed<PipelineDefinition> | null;
  };

  runs: {
    thread: number;
    pipeline: string;
    user_id: string | null;
    status: RequestStatus;
    /** How many runs it is nested in. */
    depth: number;
    /** Whether a report is on its way to the workflow, so that further changes need none. */
    is_reported: 0 | 1;
    ended_at: number | null;
    error: Packed<string> | null;
    output_template: Packed<Json> | null;
    input: Packed<Json>;
    /** The pipelines that its steps can reach, as they were when it started. */
    nested: Packed<PipelineDefinition[]>;
    output: Packed<Json> | null;
  };

  run_steps: {
    run: number;
    position: number;
    id: string;
    status: StepStatus;
    /** How many items a fan-out has. */
    total: number | null;
    completed: Generated<number>;
    failed: Generated<number>;
    started_at: number | null;
    ended_at: number | null;
    /** The positions of the steps that it waits for. */
    needs: Packed<number[]>;
    error: Packed<string> | null;
    definition: Packed<StepDefinition>;
    /** While it runs: the value of each template path that is the same for all its items. */
    bindings: Packed<[path: string, value: Json][]> | null;
    response: Packed<StepResponse> | null;
  };

  /** One piece of a step's work. A step that is no fan-out has one. */
  run_items: {
    run: number;
    position: number;
    idx: number;
    /** `resting` between two tries. */
    status: 'pending' | 'running' | 'resting' | 'completed' | 'failed';
    tries: Generated<number>;
    /** The request or run of its latest try. */
    child: number | null;
    /**
     * When the try times out, or the next try is due. While a job waits, `remaining_ms` stands in for it.
     */
    due_at: number | null;
    remaining_ms: number | null;
    pauses: Generated<number>;
    /** How many of those are for an approval. */
    approvals: Generated<number>;
    /** And how many for a timer or a notification. */
    sleeps: Generated<number>;
    error: Packed<string> | null;
    /** The start of `item`, which is dropped once the step has completed. */
    label: Packed<string> | null;
    item: Packed<Json>;
    response: Packed<StepResponse> | null;
  };
}
