/** What the store must say before a call may begin ahead of its workflow. */

import { CHAT_TERMINATED, type TurnPosition } from '../../protocol/temporal.ts';
import { prepared } from '../../store/prepared.ts';
import { HELD, jobStatusOf, nextPending, runningTurn } from '../../store/rows.ts';
import type { Db, Tx } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import { markTaken } from '../backlog/backlog.ts';
import { openCalls } from './calls.ts';
import { beginTurn, closeTurn } from './turns.ts';

/** A workflow is only ever a few turns behind. */
const RECENT_TURNS = 32;

/** Begins the turn for a message that a chat has just admitted, unless it is held or something comes before it. */
export async function beginTurnAhead(tx: Tx, chat: Thread, seq: number): Promise<boolean> {
  const { db } = tx;
  const next = await nextPending(db, chat.n);
  if (next?.seq !== seq || next.sent === HELD || (await runningTurn(db, chat.n))) return false;
  await beginTurn(tx, chat, seq, { isAhead: true });
  return true;
}

/** Whether every skill call of the turn has its result, and a job is not paused. */
export async function canStartNextModelCall(db: Db, thread: Thread, { turn }: TurnPosition): Promise<boolean> {
  if ((await openCalls(db, thread.n, turn)).length > 0) return false;
  return thread.kind !== 'job' || (await jobStatusOf(db, thread.n)) === 'running';
}

const setFollowed = prepared((db, turn: number) => db.updateTable('turns').set({ is_ahead: 0 }).where('id', '=', turn));

/** The workflow has come to a turn that was begun on admission. */
export async function markFollowed(tx: Tx, thread: Thread, turn: number): Promise<void> {
  markTaken(tx, thread);
  await setFollowed(tx.db, turn);
}

const recentTurns = prepared((db, chat: number) =>
  db
    .selectFrom('turns')
    .select(['id', 'is_ahead', 'status'])
    .where('thread', '=', chat)
    .orderBy('id', 'desc')
    .limit(RECENT_TURNS),
);

/** The turns that the chat's workflow has yet to come to, oldest first. They may be over already. */
export async function turnsAhead(db: Db, chat: number): Promise<number[]> {
  const ahead = (await recentTurns(db, chat)).filter(({ is_ahead, status }) => is_ahead && status !== 'stopped');
  return ahead.map(({ id }) => id).reverse();
}

/** The running turn, if its workflow has been signalled and has not come to it yet. */
export async function signalledTurnAhead(db: Db, chat: number): Promise<number | undefined> {
  const turn = await runningTurn(db, chat);
  if (!turn?.is_ahead) return undefined;
  const cause = await db.selectFrom('inbox').select('sent').where('seq', '=', turn.id).executeTakeFirst();
  return cause?.sent === 1 ? turn.id : undefined;
}

/** Ends such a turn as its workflow would have, had it got that far before it was cancelled or terminated. */
export async function endTurnAhead(tx: Tx, chat: Thread, id: number, isCancelled: boolean): Promise<void> {
  const turn = await runningTurn(tx.db, chat.n);
  if (turn?.id !== id) return;
  await closeTurn(tx, chat, turn, isCancelled ? { status: 'stopped' } : { status: 'failed', error: CHAT_TERMINATED });
}
