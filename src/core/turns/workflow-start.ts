/**
 * The state with which a workflow's run begins. These activities must not change any turn: a process that was frozen
 * may run its attempt long after a retry has succeeded, when the workflow has moved on.
 */
import { agentQueue } from '../../protocol/deployment.ts';
import type { TurnPosition } from '../../protocol/temporal.ts';
import type { Tx } from '../../store/store.ts';
import type { Row, Thread } from '../../store/tables.ts';
import { openCalls } from './calls.ts';

export async function openThread(tx: Tx, thread: Thread) {
  const { db } = tx;
  await db.updateTable('threads').set({ opened: 1 }).where('n', '=', thread.n).where('opened', '=', 0).execute();
  tx.announce(`events:${thread.n}`);
  const rows = db.selectFrom('inbox').select('seq').where('thread', '=', thread.n);
  const last = await rows.orderBy('seq', 'desc').limit(1).executeTakeFirst();
  // A server's throwaway chat may be with an agent that only another process defines.
  const hosts = db.selectFrom('hosts').select('process').where('agent', '=', thread.agent);
  const host =
    thread.process === null ? undefined : await hosts.where('process', '=', thread.process).executeTakeFirst();
  return {
    lastSeq: last?.seq ?? 0,
    queue: agentQueue(tx.deployment.prefix, thread.agent, host?.process),
    maxHistoryEvents: tx.limits.maxHistoryEvents,
  };
}

/**
 * If skill calls are still open, resumes at the step that asked for them. That step's recorded reply makes the workflow
 * run them.
 */
export async function positionIn({ db }: Tx, turn: Row<'turns'>): Promise<TurnPosition> {
  const [call] = await openCalls(db, turn.thread, turn.id);
  return { turn: turn.id, step: call?.step ?? turn.step };
}
