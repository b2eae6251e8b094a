/** Reads a remote agent's mail for delivery, and takes its acknowledgements. */
import type { Db, Tx } from '../../store/store.ts';
import { finishMail } from '../mail/mail.ts';
import { received } from './replies.ts';

export function findReceived(db: Db, member: number, seq: number) {
  return received(db, member).select('request').where('seq', '=', seq).executeTakeFirst();
}

/** Rises each time that the agent's mail is shared out among the hubs again. */
export async function mailAssignmentVersion(db: Db, member: number): Promise<number | undefined> {
  return (await db.selectFrom('members').select('deals').where('n', '=', member).executeTakeFirst())?.deals;
}

/** The next of a hub's share of an agent's mail. A batch ends at a number of letters or of characters. */
export async function readMail(
  db: Db,
  { member, hub, after }: { member: number; hub: string; after: number },
  batch: { letters: number; chars: number },
) {
  const waiting = received(db, member)
    .where('done_at', 'is', null)
    .where('hub', '=', hub)
    .where('letter', '>', after)
    .orderBy('letter');
  const sizes = await waiting.select('size').limit(batch.letters).execute();
  let count = 0;
  for (let chars = 0; count < sizes.length && chars < batch.chars; count++) chars += sizes[count]?.size ?? 0;
  const columns = ['seq', 'sender', 'message_id', 'attempt', 'chain', 'frame'] as const;
  const letters = count > 0 ? await waiting.select(columns).limit(count).execute() : [];
  return { letters, hasMore: count < sizes.length || count === batch.letters };
}

/** Those of the letters whose request no longer needs this agent. */
export async function settledAmong(db: Db, member: number, seqs: number[]) {
  if (seqs.length === 0) return [];
  const asked = received(db, member).innerJoin('requests', 'thread', 'request').select(['seq', 'status']);
  return asked.where('letter', 'in', seqs).where('done_at', 'is not', null).execute();
}

/** A request's letter stays in the mailbox until the request is settled. */
export async function acknowledge(tx: Tx, member: number, seqs: number[]): Promise<void> {
  const oneWay = tx.db.selectFrom('letters').select('seq').where('seq', 'in', seqs).where('request', 'is', null);
  await finishMail(tx, (eb) => eb('member', '=', member).and('letter', 'in', oneWay));
}
