/**
 * A model call that is sure to come next may start before Temporal asks for it, which saves the wait for Temporal. This
 * is safe only where no other process could be given its activity. Skills never start early: they have effects.
 */

import type { TurnPosition } from '../../protocol/temporal.ts';
import type { Draft } from '../../store/drafts.ts';
import { preparedFirst } from '../../store/prepared.ts';
import { nextPending, runningTurn } from '../../store/rows.ts';
import type { Db, Tx } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import { markTaken } from '../backlog/backlog.ts';
import { leasedHosts } from '../leases/leases.ts';
import { openCalls } from './calls.ts';
import { ownTurn } from './drafts.ts';
import { beginTurn } from './turns.ts';

/** Begins the turn for a message that a chat has just admitted, if nothing is ahead of it. */
export async function beginTurnEarly(tx: Tx, host: string, chat: Thread, seq: number): Promise<boolean> {
  const { db } = tx;
  const next = await nextPending(db, chat.n);
  if (next?.seq !== seq || next.sent === 2 || (await runningTurn(db, chat.n)) || !(await isOnlyHost(db, host, chat)))
    return false;
  await beginTurn(tx, chat, seq, { isAhead: true });
  return true;
}

/**
 * Whether the turn's next model call may start here at once: every skill call has its result, no other process hosts
 * the agent, and a job is not paused.
 */
export async function canStartNextModelCall(
  db: Db,
  host: string,
  thread: Thread,
  { turn }: TurnPosition,
): Promise<boolean> {
  if ((await openCalls(db, thread.n, turn)).length > 0 || !(await isOnlyHost(db, host, thread))) return false;
  if (thread.kind !== 'job') return true;
  const job = await db.selectFrom('jobs').select('status').where('thread', '=', thread.n).executeTakeFirst();
  return job?.status === 'running';
}

export async function markClaimed(tx: Tx, thread: Thread, turn: number): Promise<void> {
  markTaken(tx, thread);
  await tx.db.updateTable('turns').set({ is_ahead: 0 }).where('id', '=', turn).execute();
}

/** The call's activity has come to the process that started it, so other processes must now leave the call to that one. */
export async function claimEarlyCall(tx: Tx, thread: Thread, draft: Draft, process: string): Promise<void> {
  if (draft.step === 0) await markClaimed(tx, thread, draft.turn);
  await ownTurn(tx, draft).set({ process }).execute();
}

const otherHost = preparedFirst((db, agent: string, host: string) =>
  leasedHosts(db, agent).where('hosts.process', '<>', host).limit(1),
);

async function isOnlyHost(db: Db, host: string, { agent, process }: Thread): Promise<boolean> {
  return process === null ? !(await otherHost(db, agent, host)) : process === host;
}
