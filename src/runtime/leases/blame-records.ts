import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { deleteBlame, findBlame, insertBlame } from '../../core/leases/blame.ts';
import type { Db } from '../../store/store.ts';
import type { Blame } from '../../store/tables.ts';

export interface StorePlace {
  dataDir: string;
  databaseUrl?: string;
}

/** Where a process notes which call is to blame if it dies, for whoever expires its lease. */
export interface BlameRecords {
  save(db: Db, process: string, blame: Blame): Promise<void>;
  load(db: Db, process: string): Promise<Blame | undefined>;
  remove(db: Db, process: string): Promise<void>;
}

/** Beside SQLite they are files: one is saved while the main thread is stopped, and that may hold the only write lock. */
export function blameRecordsAt({ dataDir, databaseUrl }: StorePlace): BlameRecords {
  if (databaseUrl) return { save: insertBlame, load: findBlame, remove: deleteBlame };
  const fileOf = (process: string) => join(dataDir, `blame-${process}.json`);
  return {
    save: async (_db, process, blame) => writeFileSync(fileOf(process), JSON.stringify(blame)),
    async load(_db, process) {
      try {
        return JSON.parse(readFileSync(fileOf(process), 'utf8'));
      } catch {
        return undefined;
      }
    },
    remove: async (_db, process) => rmSync(fileOf(process), { force: true }),
  };
}
