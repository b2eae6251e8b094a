/** The swarm's mail, absent agents and settled requests expire after EVERCREW_MAIL_LIFE_MS, whether or not retention is on. */
import { unpack } from '../../store/packed.ts';
import type { Tx } from '../../store/store.ts';
import { countDropped, finishMail } from '../mail/mail.ts';
import { forget } from '../swarm/members.ts';
import { deleteMarkedBatch, markForDeletion } from './batch-delete.ts';
import { CALLER_HAS_ENDED } from './expired.ts';

/** How long after its delivery a message can still be answered. */
const RECEIPT_MS = 3600_000;
const BATCH = 2000;

/** Removes some of what has expired, and returns whether there may be more. */
export async function expireMail(tx: Tx): Promise<boolean> {
  const { db, now } = tx;
  const expired = now - tx.limits.mailLifeMs;
  const away = await db
    .selectFrom('members')
    .select(['n', 'name'])
    .where('n', 'not in', db.selectFrom('connections').select('member'))
    .where('seen_at', '<', expired)
    .execute();
  for (const { n, name } of away) await forget(tx, { n, name: unpack(name) });

  const stale = db.selectFrom('letters').select('seq').where('created_at', '<', expired).where('request', 'is', null);
  await countDropped(tx, await finishMail(tx, (eb) => eb('letter', 'in', stale)));

  const spent = db
    .selectFrom('letters')
    .select('seq')
    .where('created_at', '<', now - RECEIPT_MS)
    .where((eb) => {
      const own = eb.selectFrom('mail').select('member').whereRef('letter', '=', 'letters.seq');
      return eb.not(eb.exists(own.where((mail) => mail('done_at', 'is', null).or('done_at', '>', now - RECEIPT_MS))));
    })
    .limit(BATCH);
  const { numDeletedRows } = await db.deleteFrom('letters').where('seq', 'in', spent).executeTakeFirstOrThrow();

  const settled = db
    .selectFrom('requests')
    .select('thread')
    .where('is_step', '=', 0)
    .where('ended_at', '<', expired)
    .where(CALLER_HAS_ENDED)
    // A remote caller that has missed the answer asks again when it reconnects, for as long as its timeout lasts.
    .where((eb) => eb('answer', 'is', null).or('due_at', '<', expired));
  const requests = (await settled.limit(BATCH).execute()).map(({ thread }) => thread);
  // A request's job would be deleted along with it, but only the user's retention may decide that.
  if (requests.length > 0)
    await db.updateTable('threads').set({ parent: null }).where('parent', 'in', requests).execute();
  await markForDeletion(tx, requests);
  return (await deleteMarkedBatch(tx)) || Number(numDeletedRows) >= BATCH;
}
