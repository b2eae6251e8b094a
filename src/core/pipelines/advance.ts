import { STEP_STATUSES } from '../../protocol/pipeline.ts';
import type { RunProgress } from '../../protocol/temporal.ts';
import { cut } from '../../protocol/text.ts';
import { unpack } from '../../store/packed.ts';
import { IS_UNOPENED } from '../../store/rows.ts';
import type { Tx } from '../../store/store.ts';
import { THREAD_COLUMNS, type Thread } from '../../store/tables.ts';
import { markTaken } from '../backlog/backlog.ts';
import { launchOf } from '../threads/workflow-inputs.ts';
import { markLaunched } from './ending.ts';
import { Interpreter, PASS } from './interpreter.ts';
import { runRow, runStatusOf, stepsOf } from './steps.ts';

/** Makes one pass over a run, and returns which children its workflow must start and when it must call again. */
export async function advanceRun(tx: Tx, run: Thread, launched: string[], withStepIds: boolean): Promise<RunProgress> {
  const { db } = tx;
  markTaken(tx, run);
  await markLaunched(tx, run, launched);
  // A nested run is marked as started by its parent, in `markLaunched`.
  if (run.parent === null)
    await db.updateTable('threads').set({ opened: 1 }).where('n', '=', run.n).where(IS_UNOPENED).execute();

  const own = db.updateTable('runs').where('thread', '=', run.n);
  let hasMore = false;
  if ((await runStatusOf(db, run.n)) === 'running') {
    // While this flag is set, tries that this pass ends do not signal the workflow, which would only cause another
    // pass.
    await own.set({ is_reported: 1 }).execute();
    hasMore = await new Interpreter(tx, run, await stepsOf(db, run.n)).pass();
    await own.set({ is_reported: 0 }).execute();
  }

  const { status, error } = await runRow(db, run.n).select(['status', 'error']).executeTakeFirstOrThrow();
  const steps = await stepsOf(db, run.n);
  const waiting = db.selectFrom('threads').select(THREAD_COLUMNS).where('parent', '=', run.n).where(IS_UNOPENED);
  const children = await waiting.orderBy('n').limit(PASS.tries).execute();
  const deadlines = db.selectFrom('run_items').select((eb) => eb.fn.min('due_at').as('dueAt'));
  const { dueAt } = await deadlines
    .where('run', '=', run.n)
    .where('status', 'in', ['running', 'resting'])
    .executeTakeFirstOrThrow();
  const launch = [];
  for (const child of children) launch.push(await launchOf(db, child));
  return {
    id: run.id,
    status,
    error: error ? cut(unpack(error)) : undefined,
    stepIds: withStepIds ? steps.map(({ id }) => id) : undefined,
    steps: steps.map((step) => STEP_STATUSES.indexOf(step.status)).join(''),
    launch,
    maxHistoryEvents: tx.limits.maxHistoryEvents,
    dueAt: hasMore ? tx.now : (dueAt ?? undefined),
  };
}
