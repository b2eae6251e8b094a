/** How a run hears of what happens beneath it. */
import type { RunEvent } from '../protocol/events.ts';
import type { JobChange, JobState } from '../protocol/job.ts';
import { threadByNumber } from '../store/rows.ts';
import type { Db, Tx } from '../store/store.ts';
import type { Thread } from '../store/tables.ts';
import { emitOwnEvent } from '../transitions/events.ts';
import { post } from '../transitions/inbox.ts';

/** Has the run's workflow look again. However much happens before it does, that takes one signal. */
export async function report(tx: Tx, run: number): Promise<void> {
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

/** Stops the clock of every step above a job while it waits for a person, and tells their runs' readers. */
export async function passOnQuestion(tx: Tx, job: Thread, before: JobState, change: JobChange): Promise<void> {
  const { db, now } = tx;
  const isAsking = change.kind === 'ask';
  if (!isAsking && !before.pendingQuestion) return;

  for (let child = job.parent; child !== null; ) {
    const item = await itemOf(db, child);
    if (!item) {
      // The job may be answering a step's agent, which has asked in its turn.
      child =
        (await db.selectFrom('requests').select('parent').where('thread', '=', child).executeTakeFirst())?.parent ??
        null;
      continue;
    }
    const { run, position, idx } = item;
    child = run;
    if (item.status !== 'running') continue;

    const questions = Math.max(0, item.questions + (isAsking ? 1 : -1));
    const remaining = item.due_at === null ? (item.remaining_ms ?? 0) : item.due_at - now;
    await db
      .updateTable('run_items')
      .set({ questions, due_at: questions > 0 ? null : now + remaining, remaining_ms: remaining })
      .where((eb) => eb.and({ run, position, idx }))
      .execute();
    await report(tx, run);
    const thread = (await threadByNumber(db, run)) as Thread;
    await emitOwnEvent(
      tx,
      thread,
      eventFor(change, {
        runId: thread.id,
        stepId: item.id,
        index: item.total === null ? undefined : idx,
        jobId: job.id,
      }),
    );
  }
}

function eventFor(
  change: JobChange,
  place: { runId: string; stepId: string; index?: number; jobId: string },
): RunEvent {
  if (change.kind === 'ask')
    return { name: 'WorkerQuestion', data: { ...place, questionId: change.questionId, question: change.question } };
  if (change.kind === 'answer') return { name: 'WorkerAnswered', data: { ...place, answer: change.answer } };
  return { name: 'WorkerCancelled', data: place };
}

function itemOf(db: Db, child: number) {
  return db
    .selectFrom('run_items as item')
    .innerJoin('run_steps as step', (join) =>
      join.onRef('step.run', '=', 'item.run').onRef('step.position', '=', 'item.position'),
    )
    .select(['item.run', 'item.position', 'idx', 'item.status', 'due_at', 'remaining_ms', 'questions', 'id', 'total'])
    .where('child', '=', child)
    .executeTakeFirst();
}
