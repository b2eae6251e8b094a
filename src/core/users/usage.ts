/** Tokens and cost by user, agent, day and model. Nothing prunes these totals. */
import { sql } from 'kysely';
import type { UsageReport } from '../../protocol/resources.ts';
import { sumUsage } from '../../protocol/usage.ts';
import { prepared } from '../../store/prepared.ts';
import type { Db, Tx } from '../../store/store.ts';
import type { Row } from '../../store/tables.ts';
import { addUsage, USAGE_COLUMNS, usageOf } from '../../store/usage.ts';

export const DAY_MS = 86_400_000;
export const NO_OWNER = '';

const TOTALS = USAGE_COLUMNS.map((column) =>
  sql<number>`cast(coalesce(sum(${sql.ref(column)}), 0) as bigint)`.as(column),
);

export function dayOf(time: number): number {
  return Math.floor(time / DAY_MS);
}

export const chargeDay = prepared((db, row: Row<'daily_usage'>) =>
  db
    .insertInto('daily_usage')
    .values(row)
    .onConflict((conflict) =>
      conflict.columns(['user_id', 'day', 'account', 'agent', 'model']).doUpdateSet(addUsage('daily_usage', row)),
    ),
);

export function spentOn(db: Db, key: { user_id: string; account: string; day: number }) {
  return db
    .selectFrom('daily_usage')
    .select(TOTALS)
    .where((eb) => eb.and(key))
    .executeTakeFirstOrThrow();
}

/** `from` and `to` are dates or times as text. The days on which they fall are counted whole. */
export async function reportUsage(
  db: Db,
  { user, agent, from, to }: { user?: string; agent?: string; from?: string; to?: string },
): Promise<UsageReport> {
  const day = (text: string) => dayOf(/^\d+$/.test(text) ? Number(text) : Date.parse(text));
  let rows = db.selectFrom('daily_usage').where((eb) => eb.and({ user_id: user, agent }));
  if (from !== undefined) rows = rows.where('day', '>=', day(from));
  if (to !== undefined) rows = rows.where('day', '<=', day(to));
  const totals = await rows.select('day').select(TOTALS).groupBy('day').orderBy('day').execute();
  const days = totals.map((row) => ({ day: new Date(row.day * DAY_MS).toISOString().slice(0, 10), ...usageOf(row) }));
  return { days, total: sumUsage(days) };
}

/** What an erased user has spent stays in the deployment's totals, as nobody's. */
export async function disownUsage({ db }: Tx, user: string): Promise<void> {
  const rows = await db.deleteFrom('daily_usage').where('user_id', '=', user).returningAll().execute();
  for (const row of rows) await chargeDay(db, { ...row, user_id: NO_OWNER });
}
