import type { StepResponse } from '../../protocol/pipeline.ts';
import { pack } from '../../store/packed.ts';
import type { Tx } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import { type Step, updateItems, updateStep } from './steps.ts';

/** Records an item's final outcome, and counts it both in `step` and in the step's row. */
export async function recordItem(
  { db }: Tx,
  run: Thread,
  step: Step,
  idx: number,
  outcome: { response: StepResponse } | { error: string },
) {
  const status = 'response' in outcome ? 'completed' : 'failed';
  // Of an item in a fan-out, only the content is ever used.
  const fields =
    'response' in outcome
      ? { response: pack(step.total === null ? outcome.response : { content: outcome.response.content }), error: null }
      : { error: pack(outcome.error) };
  await updateItems(db, run, step)
    .set({ status, due_at: null, ...fields })
    .where('idx', '=', idx)
    .execute();
  step[status]++;
  await updateStep(db, run, step)
    .set({ [status]: step[status] })
    .execute();
}
