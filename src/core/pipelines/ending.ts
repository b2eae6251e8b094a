/** Ends a run, and with it all that is under way for it. */

import { EvercrewError } from '../../protocol/errors.ts';
import type { Json } from '../../protocol/json.ts';
import type { Failure } from '../../protocol/swarm.ts';
import { packOptional } from '../../store/packed.ts';
import { IS_UNOPENED, threadByNumber } from '../../store/rows.ts';
import type { Tx } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import { abortRequest } from '../swarm/cancel-requests.ts';
import { emitOwnEvent } from '../threads/events.ts';
import { post } from '../threads/inbox.ts';
import { reportToParent } from '../transitions/notify-runs.ts';
import { endedTries, outcomeOfTry } from './items.ts';
import { recordItem } from './record-item.ts';
import { runStatusOf, setStepStatus, stepsOf } from './steps.ts';

type Ending = { status: 'completed'; output: Json } | { status: 'failed'; error: string } | { status: 'cancelled' };

export async function cancelRun(tx: Tx, run: Thread): Promise<void> {
  const status = await runStatusOf(tx.db, run.n);
  if (status === 'cancelled') return;
  if (status !== 'running')
    throw new EvercrewError('CONFLICT', `Run "${run.id}" cannot be cancelled: it has ${status}.`);
  await endRun(tx, run, { status: 'cancelled' });
  await post(tx, run.n, { kind: 'cancel' });
}

/**
 * Fails a run whose workflow is gone. It will start no more children, so the signals held back for them are released.
 */
export async function abandonRun(tx: Tx, run: Thread, error: string): Promise<void> {
  await endRun(tx, run, { status: 'failed', error });
  await markLaunched(tx, run);
}

export async function endRun(tx: Tx, run: Thread, ending: Ending): Promise<void> {
  const { db } = tx;
  const error = 'error' in ending ? ending.error : undefined;
  const output = packOptional('output' in ending ? ending.output : undefined);
  await db
    .updateTable('runs')
    .set({ status: ending.status, ended_at: tx.now, error: packOptional(error), output })
    .where('thread', '=', run.n)
    .execute();

  // What has been answered is kept, so that a retry does not ask again.
  const steps = await stepsOf(db, run.n);
  for (const item of await endedTries(db, run.n)) {
    const outcome = await outcomeOfTry(db, item.child);
    const step = steps[item.position];
    if (step && 'response' in outcome) await recordItem(tx, run, step, item.idx, outcome);
  }
  const running = db
    .selectFrom('run_items')
    .select('child')
    .where((eb) => eb.and({ run: run.n, status: 'running' }));
  for (const { child } of await running.execute()) await abortTry(tx, child);
  for (const step of steps) if (step.status === 'running') await setStepStatus(tx, run, step, 'cancelled');

  await emitOwnEvent(tx, run, { name: 'RunStatusChanged', data: { runId: run.id, status: ending.status, error } });
  tx.announce(`ended:${run.n}`);
  await reportToParent(tx, run.n);
}

/** With a `failure`, a request fails rather than being cancelled. */
export async function abortTry(tx: Tx, child: number | null, failure?: Failure): Promise<void> {
  const thread = await threadByNumber(tx.db, child);
  if (thread?.kind === 'request') await abortRequest(tx, thread, failure ? 'failed' : 'cancelled', failure);
  if (thread?.kind === 'run' && (await runStatusOf(tx.db, thread.n)) === 'running') await cancelRun(tx, thread);
}

/** Lets the inbox dispatcher send what it has held back for these children, or with no list, for all. */
export async function markLaunched(tx: Tx, run: Thread, workflowIds?: string[]): Promise<void> {
  if (workflowIds?.length === 0) return;
  const children = tx.db.updateTable('threads').set({ opened: 1 }).where('parent', '=', run.n).where(IS_UNOPENED);
  const marked = await (workflowIds ? children.where('workflow_id', 'in', workflowIds) : children)
    .returning('n')
    .execute();
  for (const { n } of marked) tx.announce(`inbox:${n}`);
}
