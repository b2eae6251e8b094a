/** Deletes the files that nothing uses, in short transactions. Whichever process comes next goes on where one was cut off. */
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Expression, ExpressionBuilder, SqlBool } from 'kysely';
import type { Reading, Store, Tx } from '../../store/store.ts';
import type { Tables } from '../../store/tables.ts';

export const COLLECT_MS = 5000;
const ATTACHMENTS = 200;
const CHUNKS = 20;

/** From here on these files are gone for every caller, and an upload of one fails. Their bytes go at the next collection. */
export async function discard({ db }: Tx, chosen: (eb: ExpressionBuilder<Tables, 'files'>) => Expression<SqlBool>) {
  await db.deleteFrom('attachments').where('file', 'in', db.selectFrom('files').select('n').where(chosen)).execute();
  await db
    .updateTable('files')
    .set({ id: null, process: null, expires_at: 0, kept_until: null })
    .where(chosen)
    .execute();
}

/** For a process that has died or gone silent. */
export function discardUploadsOf(tx: Tx, process: string): Promise<void> {
  return discard(tx, (eb) => eb('expires_at', 'is not', null).and('process', '=', process));
}

/** Returns whether there was anything to delete. */
export async function collectFiles(store: Store): Promise<boolean> {
  const hasGarbage = async (reading: Reading) =>
    (await orphans(reading).executeTakeFirst()) !== undefined || (await firstExpired(reading)) !== undefined;
  if (!(await store.read(hasGarbage))) return false;
  // SQLite queries are synchronous, so without the pause a large file would block the event loop.
  while (await store.writeUnsynced(collectSome)) await nextTurn();
  return true;
}

function orphans({ db }: Reading) {
  return db.selectFrom('attachments').select(['n', 'file']).where('thread', 'is', null).limit(ATTACHMENTS);
}

function firstExpired({ db, now }: Reading) {
  return db.selectFrom('files').select('n').where('expires_at', '<=', now).limit(1).executeTakeFirst();
}

async function collectSome(tx: Tx): Promise<boolean> {
  const { db } = tx;
  const left = await orphans(tx).execute();
  if (left.length > 0) {
    const [attachments, files] = [left.map(({ n }) => n), left.map(({ file }) => file)];
    await db.deleteFrom('attachments').where('n', 'in', attachments).execute();
    const uses = db.selectFrom('attachments').select('file').where('file', 'in', files);
    await db
      .updateTable('files')
      .set((eb) => ({ expires_at: eb.fn.coalesce('kept_until', eb.lit(0)) }))
      .where('n', 'in', files)
      .where('n', 'not in', uses)
      .execute();
    return true;
  }
  const { n } = (await firstExpired(tx)) ?? {};
  if (n === undefined) return false;
  await discard(tx, (eb) => eb('n', '=', n));
  const some = db.selectFrom('file_chunks').select('position').where('file', '=', n).limit(CHUNKS);
  const deleted = db.deleteFrom('file_chunks').where('file', '=', n).where('position', 'in', some);
  if ((await deleted.executeTakeFirstOrThrow()).numDeletedRows < CHUNKS)
    await db.deleteFrom('files').where('n', '=', n).execute();
  return true;
}
