/** Refuses new work while too much is waiting, from the heaviest users first. */
import { UserLimitError } from '../../protocol/errors.ts';
import { describeLimit, type Limits } from '../../protocol/limits.ts';
import { preparedFirst } from '../../store/prepared.ts';
import { COUNT, IS_PENDING } from '../../store/rows.ts';
import type { Tx } from '../../store/store.ts';

/** At this many times the limit, even light users are refused. */
const HARD_LIMIT = 2;
/** Counting by user reads the whole backlog, which a flood of refused requests must not do each time. */
const RECOUNT_MS = 1000;
const RETRY_AFTER_MS = 5000;

const waitingAt = preparedFirst((db, place: number) =>
  db.selectFrom('inbox').select('seq').where(IS_PENDING).limit(1).offset(place),
);

/** By each store's own limits. */
const tallies = new WeakMap<Limits, { at: number; byUser: Map<string | null, number> }>();

/** Work that has no owner counts as one user's. A repeat of what was accepted must not get here. */
export async function assertRoomInBacklog(tx: Tx, user: string | null): Promise<void> {
  const { db, limits } = tx;
  const { maxBacklog } = limits;
  if (!(await waitingAt(db, maxBacklog - 1))) return void tallies.delete(limits);

  const byUser = await waitingByUser(tx);
  const own = byUser.get(user) ?? 0;
  const isHeavy = own >= maxBacklog / byUser.size;
  if (!isHeavy && !(await waitingAt(db, HARD_LIMIT * maxBacklog - 1))) return void byUser.set(user, own + 1);
  const whose = isHeavy && user !== null ? `, and ${own} of them are this user's` : '';
  const message = `As many messages and jobs are waiting as may be: ${describeLimit(limits, 'maxBacklog')}${whose}. Try again later.`;
  throw new UserLimitError('maxBacklog', RETRY_AFTER_MS, message);
}

async function waitingByUser({ db, now, limits }: Tx): Promise<Map<string | null, number>> {
  const known = tallies.get(limits);
  if (known && Math.abs(now - known.at) < RECOUNT_MS) return known.byUser;
  const waiting = db.selectFrom('inbox').innerJoin('threads', 'n', 'thread').where(IS_PENDING);
  const rows = await waiting.select(['user_id', COUNT]).groupBy('user_id').execute();
  const byUser = new Map(rows.map(({ user_id, count }) => [user_id, count]));
  tallies.set(limits, { at: now, byUser });
  return byUser;
}
