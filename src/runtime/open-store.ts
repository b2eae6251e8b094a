import { EvercrewError } from '../protocol/errors.ts';
import type { Backend } from '../store/backend.ts';
import { Store } from '../store/store.ts';
import { prepareDataFolder } from './data-folder/data-folder.ts';
import type { Settings } from './settings.ts';

/** Opens Postgres if a URL is set, else the SQLite file in the data folder. Each driver is loaded only if it is used. */
export async function openStore({ databaseUrl, dataDir, limits, prefix }: Settings): Promise<Store> {
  const backend = databaseUrl
    ? await (await import('../store/postgres.ts')).openPostgres(databaseUrl)
    : await openFolder(dataDir);
  const store = await Store.open(backend, limits, prefix);
  const own = store.deployment.prefix;
  if (prefix === undefined || prefix === own) return store;
  await store.close();
  throw new EvercrewError(
    'SETUP',
    `EVERCREW_PREFIX is "${prefix}", but this store was made with "${own}", and its work in Temporal is under that name. Unset it, or use another store.`,
  );
}

/** While the store is open, no backup or restore can take the folder. */
async function openFolder(dataDir: string): Promise<Backend> {
  const { release } = await (await import('./data-folder/folder-lock.ts')).shareFolder(dataDir);
  try {
    return await (await import('../store/sqlite.ts')).openSqlite(prepareDataFolder(dataDir), release);
  } catch (error) {
    release();
    throw error;
  }
}
