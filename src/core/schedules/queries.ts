import { nextTimes } from '../../common/cron/next-times.ts';
import type { Caller } from '../../protocol/caller.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import { present } from '../../protocol/json.ts';
import type { Page, PageRequest, ScheduleInfo } from '../../protocol/resources.ts';
import { unpack } from '../../store/packed.ts';
import { keysOf } from '../../store/page-keys.ts';
import { readPage } from '../../store/paging.ts';
import { threadByNumber } from '../../store/rows.ts';
import type { Db, Reading } from '../../store/store.ts';
import type { Row } from '../../store/tables.ts';
import { maySee } from '../users/access.ts';

export async function getSchedule(db: Db, caller: Caller, id: string): Promise<Row<'schedules'>> {
  const row = await db.selectFrom('schedules').selectAll().where('id', '=', id).executeTakeFirst();
  if (row && maySee(caller, row.user_id)) return row;
  throw new EvercrewError('NOT_FOUND', `There is no schedule "${id}".`);
}

/** Only those that have times to come. */
export function listSchedules(
  reading: Reading,
  { agent, user, chat, ...page }: PageRequest & { agent?: string; user?: string; chat?: number },
): Promise<Page<ScheduleInfo>> {
  const all = reading.db.selectFrom('schedules');
  const chosen = all.where((eb) => eb.and({ agent, user_id: user, chat })).where('next_at', 'is not', null);
  return readPage(page, keysOf(chosen, 'n'), async (n) =>
    describeSchedule(reading, await all.selectAll().where('n', '=', n).executeTakeFirstOrThrow()),
  );
}

export async function describeSchedule({ db, now }: Reading, row: Row<'schedules'>): Promise<ScheduleInfo> {
  const { id, agent, cron, timezone, next_at: next } = row;
  const later = cron !== null && next !== null ? nextTimes({ cron, timezone }, Math.max(now, next)).slice(0, 4) : [];
  return {
    id,
    agent,
    task: unpack(row.task),
    timezone,
    nextTimes: next === null ? [] : [next, ...later],
    createdAt: row.created_at,
    ...present({
      chatId: (await threadByNumber(db, row.chat))?.id,
      user: row.user_id,
      at: row.once_at,
      cron,
      lastFiredAt: row.fired_at,
      lastJobId: row.last_job,
      error: unpack(row.error),
      context: unpack(row.context),
    }),
  };
}
