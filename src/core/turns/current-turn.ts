import type { Caller } from '../../protocol/caller.ts';
import { nextPending, openApprovals, openCallsOf, runningTurn } from '../../store/rows.ts';
import type { Reading } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import { mayDecide } from '../users/access.ts';

/** A chat's running turn, or else its next. It `isHeld` if no call of it is running, and one waits for this caller's approval. */
export async function currentTurn({ db }: Reading, caller: Caller, chat: Thread) {
  const running = await runningTurn(db, chat.n);
  const turn = running?.id ?? (await nextPending(db, chat.n))?.seq;
  if (turn === undefined) return undefined;
  const approvals = running ? await openApprovals(db).select('approver').where('thread', '=', chat.n).execute() : [];
  const isAsked = approvals.some(({ approver }) => mayDecide(caller, approver));
  const atWork = openCallsOf(db, chat.n).select('position').where('is_parked', '=', 0);
  return { turn, isHeld: isAsked && !(await atWork.executeTakeFirst()) };
}
