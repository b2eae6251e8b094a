import type { TurnPosition } from '../../protocol/temporal.ts';
import { COUNT } from '../../store/rows.ts';
import type { Db, Tx } from '../../store/store.ts';

/**
 * Called when the reply is recorded, not when the request is sent, so that a steer stays unread if the attempt is cut
 * off.
 */
export async function markSteersRead(
  { db }: Tx,
  { thread, turn, step }: TurnPosition & { thread: number },
  upTo: number,
) {
  await db
    .updateTable('steers')
    .set({ turn, step })
    .where('thread', '=', thread)
    .where('turn', 'is', null)
    .where('seq', '<=', upTo)
    .execute();
}

export async function countUnreadSteers(db: Db, job: number): Promise<number> {
  const unread = db.selectFrom('steers').where('thread', '=', job).where('turn', 'is', null);
  return (await unread.select(COUNT).executeTakeFirstOrThrow()).count;
}
