/** Reads and marks a run's steps. */
import type { StepResponse, StepStatus } from '../../protocol/pipeline.ts';
import type { RequestStatus } from '../../protocol/resources.ts';
import { type Packed, packOptional } from '../../store/packed.ts';
import type { Db, Tx } from '../../store/store.ts';
import type { Row, Thread } from '../../store/tables.ts';
import { emitOwnEvent } from '../threads/events.ts';

/** Keeps an insert within every database's limit on parameters. */
const CHUNK = 500;
const COLUMNS = ['position', 'id', 'status', 'total', 'completed', 'failed', 'needs'] as const;

/** A step without its large columns. */
export type Step = Pick<Row<'run_steps'>, (typeof COLUMNS)[number]>;

export function stepsOf(db: Db, run: number): Promise<Step[]> {
  return db.selectFrom('run_steps').select(COLUMNS).where('run', '=', run).orderBy('position').execute();
}

export async function runStatusOf(db: Db, run: number): Promise<RequestStatus> {
  return (await db.selectFrom('runs').select('status').where('thread', '=', run).executeTakeFirstOrThrow()).status;
}

/** It also updates `step`. */
export async function setStepStatus(
  tx: Tx,
  run: Thread,
  step: Step,
  status: StepStatus,
  outcome: { error?: string; response?: Packed<StepResponse> } = {},
) {
  const { error, response = null } = outcome;
  const isOver = status !== 'pending' && status !== 'running';
  await tx.db
    .updateTable('run_steps')
    .set({
      status,
      error: packOptional(error),
      response,
      ended_at: isOver ? tx.now : null,
      ...(status === 'running' && { started_at: tx.now }),
      ...(status === 'completed' && { bindings: null }),
    })
    .where((eb) => eb.and({ run: run.n, position: step.position }))
    .execute();
  step.status = status;
  await emitOwnEvent(tx, run, { name: 'StepStatusChanged', data: { runId: run.id, stepId: step.id, status, error } });
}

export async function inChunks<T>(rows: T[], insert: (some: T[]) => Promise<unknown>): Promise<void> {
  for (let start = 0; start < rows.length; start += CHUNK) await insert(rows.slice(start, start + CHUNK));
}
