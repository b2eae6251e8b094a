/** An agent's appointments. Each is a row, and `firing.ts` starts its jobs. */
import type { Caller, Owner } from '../../protocol/caller.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import { MAX_SCHEDULES, MAX_SCHEDULES_PER_CHAT, MAX_SCHEDULES_PER_USER } from '../../protocol/limits.ts';
import { pack, packOptional } from '../../store/packed.ts';
import { COUNT } from '../../store/rows.ts';
import type { Tx } from '../../store/store.ts';
import type { Row, Thread } from '../../store/tables.ts';
import { generateId } from '../threads/ids.ts';
import { countAdmission } from '../users/limits.ts';
import { getSchedule } from './queries.ts';
import { firstTimeOf, type Timing } from './timing.ts';

/** How long the id of a user's finished schedule is remembered. The operator's is for good, as programs repeat theirs. */
const REPEAT_MS = 24 * 3600_000;

export interface ScheduleRequest extends Timing, Owner, Pick<Row<'schedules'>, 'agent' | 'origin'> {
  task: string;
  id?: string;
  chat?: Thread;
}

/** With the id of one that has the same owner, it replaces that one, or does nothing if nothing differs. */
export async function createSchedule(tx: Tx, request: ScheduleRequest): Promise<Row<'schedules'>> {
  const { db, now } = tx;
  const { id = generateId('schedule'), agent, chat, origin } = request;
  const user = chat ? chat.user : (request.user ?? null);
  const timing = { once_at: request.at ?? null, cron: request.cron ?? null, timezone: request.timezone };
  const work = {
    chat: chat?.n ?? null,
    task: pack(request.task),
    context: chat ? null : packOptional(request.context),
  };
  const found = await db.selectFrom('schedules').selectAll().where('id', '=', id).executeTakeFirst();
  if (found && (found.user_id !== user || found.agent !== agent))
    throw new EvercrewError('CONFLICT', `The schedule id "${id}" is taken. Choose another.`);

  await assertRoom(tx, { id, origin, user, chat });

  const hasSameTimes =
    found?.once_at === timing.once_at && found.cron === timing.cron && found.timezone === timing.timezone;
  const own = db.updateTable('schedules').where('id', '=', id).returningAll();
  // Keeping its next time means that one that was missed while the program was down still fires.
  if (hasSameTimes && (origin === 'operator' || found.origin !== 'operator'))
    return own.set(work).executeTakeFirstOrThrow();

  const next_at = firstTimeOf(request, now, { isLimited: origin !== 'operator' });
  if (origin === 'user') await countAdmission(tx, { user, agent });
  const fields = { ...timing, ...work, origin, next_at, error: null };
  if (found) return own.set(fields).executeTakeFirstOrThrow();
  const added = db.insertInto('schedules').values({ id, agent, user_id: user, created_at: now, ...fields });
  return added.returningAll().executeTakeFirstOrThrow();
}

/** Jobs that it has started go on. */
export async function deleteSchedule({ db }: Tx, caller: Caller, id: string): Promise<void> {
  await db
    .deleteFrom('schedules')
    .where('n', '=', (await getSchedule(db, caller, id)).n)
    .execute();
}

type Claim = Pick<Row<'schedules'>, 'id' | 'origin'> & { user: string | null; chat?: Thread };

/** It counts the others, so one that is replaced needs no further room, unless it moves to a chat that is full. */
async function assertRoom({ db, now }: Tx, { id, origin, user, chat }: Claim) {
  const active = db.selectFrom('schedules').select(COUNT).where('next_at', 'is not', null).where('id', '<>', id);
  const check = async (counted: typeof active, limit: number, who: string) => {
    if ((await counted.executeTakeFirstOrThrow()).count >= limit)
      throw new EvercrewError('TOO_MANY', `${who} has ${limit} schedules, which is the limit. Delete one first.`);
  };
  await check(active, MAX_SCHEDULES, 'The store');
  if (origin === 'operator') return;
  const limited = active.where('origin', '<>', 'operator');
  if (chat) await check(limited.where('chat', '=', chat.n), MAX_SCHEDULES_PER_CHAT, 'This chat');
  if (user === null) return;
  await check(limited.where('user_id', '=', user), MAX_SCHEDULES_PER_USER, 'The user');
  await db
    .deleteFrom('schedules')
    .where((eb) => eb.and({ user_id: user, origin: 'user' }))
    .where('next_at', 'is', null)
    .where('id', '<>', id)
    .where('fired_at', '<', now - REPEAT_MS)
    .execute();
}
