/** Notifies a run of changes in its requests, jobs and nested runs. */

import type { HumanInputEvent, RunEvent } from '../../protocol/events.ts';
import type { JobState } from '../../protocol/job.ts';
import { threadByNumber } from '../../store/rows.ts';
import { AGENT_EVENTS } from '../../store/scope.ts';
import type { Db, Tx } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import { emitOwnEvent } from '../threads/events.ts';
import { post } from '../threads/inbox.ts';

/** Signals the run's workflow to make another pass. Any number of changes before that pass share one signal. */
async function report(tx: Tx, run: number): Promise<void> {
  const { numUpdatedRows } = await tx.db
    .updateTable('runs')
    .set({ is_reported: 1 })
    .where((eb) => eb.and({ thread: run, status: 'running', is_reported: 0 }))
    .executeTakeFirstOrThrow();
  if (numUpdatedRows > 0n) await post(tx, run, { kind: 'progress' });
}

/** For a request or a run that has ended, and may be a step. */
export async function reportToParent(tx: Tx, child: number): Promise<void> {
  const item = await itemOf(tx.db, child);
  if (item) await report(tx, item.run);
}

interface JobPosition {
  state: JobState;
  isParked: boolean;
}

/** Why a job is not working, as the counter of `run_items` that it adds to besides `pauses`. */
function pauseOf({ state, isParked }: JobPosition): 'answers' | 'approvals' | 'sleeps' | undefined {
  if (state.status === 'waiting_for_input') return state.pendingQuestion ? 'answers' : 'approvals';
  return isParked ? 'sleeps' : undefined;
}

/** Pauses the timeout of every step that waits for a job while that job itself waits, and resumes it afterwards. */
export async function pauseSteps(tx: Tx, job: Thread, before: JobPosition, after: JobPosition): Promise<void> {
  const { db, now } = tx;
  const [from, to] = [pauseOf(before), pauseOf(after)];
  if (from === to) return;
  const moved = (count: number, wasIn: boolean, isIn: boolean) => Math.max(0, count - Number(wasIn) + Number(isIn));
  for (const { run, position, idx, ...item } of await enclosingItems(db, job)) {
    const pauses = moved(item.pauses, from !== undefined, to !== undefined);
    const approvals = moved(item.approvals, from === 'approvals', to === 'approvals');
    const sleeps = moved(item.sleeps, from === 'sleeps', to === 'sleeps');
    const remaining = item.due_at === null ? (item.remaining_ms ?? 0) : item.due_at - now;
    await db
      .updateTable('run_items')
      .set({ pauses, approvals, sleeps, due_at: pauses > 0 ? null : now + remaining, remaining_ms: remaining })
      .where((eb) => eb.and({ run, position, idx }))
      .execute();
    await report(tx, run);
  }
}

/** Repeats a job's event in the stream of every run that it works for. */
export async function forwardEventToRuns(tx: Tx, job: Thread, { name, data }: HumanInputEvent): Promise<void> {
  for (const item of await enclosingItems(tx.db, job)) {
    await tx.reach.lock(AGENT_EVENTS);
    const run = (await threadByNumber(tx.db, item.run)) as Thread;
    const place = { runId: run.id, stepId: item.id, index: item.total === null ? undefined : item.idx };
    await emitOwnEvent(tx, run, { name, data: { ...place, ...data } } as RunEvent);
  }
}

export async function enclosingRun(db: Db, job: Thread): Promise<number | undefined> {
  return (await enclosingItems(db, job))[0]?.run;
}

/** The running items that wait for a job, nearest first. */
async function enclosingItems(db: Db, job: Thread) {
  const items = [];
  for (let child = job.parent; child !== null; ) {
    const item = await itemOf(db, child);
    if (item?.status === 'running') items.push(item);
    // A request with no item may have been made by a step's agent, so follow it to the request that caused it.
    const requests = db.selectFrom('requests').select('parent').where('thread', '=', child);
    child = item?.run ?? (await requests.executeTakeFirst())?.parent ?? null;
  }
  return items;
}

function itemOf(db: Db, child: number) {
  return db
    .selectFrom('run_items as item')
    .innerJoin('run_steps as step', (join) =>
      join.onRef('step.run', '=', 'item.run').onRef('step.position', '=', 'item.position'),
    )
    .select([
      'item.run',
      'item.position',
      'idx',
      'item.status',
      'due_at',
      'remaining_ms',
      'pauses',
      'approvals',
      'sleeps',
      'id',
      'total',
    ])
    .where('child', '=', child)
    .executeTakeFirst();
}
