/** Tokens and cost by user, agent, day and model. Nothing prunes these totals. */
import { sql } from 'kysely';
import { prepared } from '../../store/prepared.ts';
import type { Db, Tx } from '../../store/store.ts';
import type { Row } from '../../store/tables.ts';
import { addUsage, USAGE_COLUMNS } from '../../store/usage.ts';

export const DAY_MS = 86_400_000;
export const NO_OWNER = '';

export const TOTALS = USAGE_COLUMNS.map((column) =>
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

/** What an erased user has spent stays in the deployment's totals, as nobody's. */
export async function disownUsage({ db }: Tx, user: string): Promise<void> {
  const rows = await db.deleteFrom('daily_usage').where('user_id', '=', user).returningAll().execute();
  for (const row of rows) await chargeDay(db, { ...row, user_id: NO_OWNER });
}
