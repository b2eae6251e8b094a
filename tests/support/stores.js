import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { DEFAULT_LIMITS } from '../../dist/src/protocol/limits.js';
import { openPostgres } from '../../dist/src/store/postgres.js';
import { openSqlite } from '../../dist/src/store/sqlite.js';
import { Store } from '../../dist/src/store/store.js';
import { workspace } from './processes.js';

/** Makes an empty database: one of this Postgres, or else a SQLite file. Gives a function that opens it as a process would. */
export async function newDatabase(postgres) {
  const url = (await postgres?.database())?.url;
  const file = url ? undefined : join(workspace().dir, 'store.db');
  return async (limits) => {
    const store = await Store.open(await (url ? openPostgres(url) : openSqlite(file)), {
      ...DEFAULT_LIMITS,
      ...limits,
    });
    onTestFinished(() => store.close());
    return store;
  };
}

/** What a process that has no room for new work says. */
export const FULL = { isOpen: false, enter: () => false, mayOpenEmptyChat: () => false };
