/** Reads and marks the rows of a run, its steps and their items. */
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

export function runRow(db: Db, run: number) {
  return db.selectFrom('runs').where('thread', '=', run);
}

export function stepRow(db: Db, run: Thread, { position }: Step) {
  return db.selectFrom('run_steps').where((eb) => eb.and({ run: run.n, position }));
}

export function updateStep(db: Db, run: Thread, { position }: Step) {
  return db.updateTable('run_steps').where((eb) => eb.and({ run: run.n, position }));
}

export function updateItems(db: Db, run: Thread, { position }: Step) {
  return db.updateTable('run_items').where((eb) => eb.and({ run: run.n, position }));
}

export async function runStatusOf(db: Db, run: number): Promise<RequestStatus> {
  return (await runRow(db, run).select('status').executeTakeFirstOrThrow()).status;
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
  await updateStep(tx.db, run, step)
    .set({
      status,
      error: packOptional(error),
      response,
      ended_at: isOver ? tx.now : null,
      ...(status === 'running' && { started_at: tx.now }),
      ...(status === 'completed' && { bindings: null }),
    })
    .execute();
  step.status = status;
  await emitOwnEvent(tx, run, { name: 'StepStatusChanged', data: { runId: run.id, stepId: step.id, status, error } });
}

export async function inChunks<T>(rows: T[], insert: (some: T[]) => Promise<unknown>): Promise<void> {
  for (let start = 0; start < rows.length; start += CHUNK) await insert(rows.slice(start, start + CHUNK));
}
