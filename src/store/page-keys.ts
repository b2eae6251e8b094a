import { type SelectQueryBuilder, type StringReference, sql } from 'kysely';
import type { KeyRange } from './paging.ts';

/** Gives `readPage` its keys from one numeric column of a query. */
export function keysOf<DB, Table extends keyof DB>(
  query: SelectQueryBuilder<DB, Table, object>,
  column: StringReference<DB, Table>,
) {
  const key = sql.ref<number>(column);
  return async ({ beyond, after, order, limit }: KeyRange): Promise<number[]> => {
    const rows = await query.select(key.as('key')).where(key, beyond, after).orderBy(key, order).limit(limit).execute();
    return (rows as { key: number }[]).map((row) => row.key);
  };
}
