/**
 * Deletes threads of any size in short transactions. One step takes a thread out of every look-up and list; its rows
 * then go a batch at a time, and whichever process prunes next goes on where another was cut off.
 */
import { sql } from 'kysely';
import type { Db, Tx } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';

const PRUNED = sql<Thread['kind']>`'pruned'`;
const THREADS = 50;

/** Where a thread can have any number of rows: the table, the column that names the thread, its key, and a batch's size. */
const LARGE_TABLES = [
  ['events', 'job', 'id', 500],
  ['events', 'chat', 'id', 500],
  ['calls', 'thread', 'thread, turn, step, position', 100],
  ['steps', 'thread', 'thread, turn, step', 500],
  ['model_calls', 'thread', 'id', 500],
  ['prompt_pieces', 'thread', 'thread, hash', 100],
  ['call_notes', 'thread', 'n', 500],
  ['search_words', 'thread', 'word, thread', 1000],
  ['turns', 'thread', 'id', 500],
  ['inbox', 'thread', 'seq', 500],
  ['run_items', 'run', 'run, position, idx', 500],
] as const;

/** From here on the threads are gone for every caller, and their ids are free. */
export async function markForDeletion({ db, announce }: Tx, threads: number[]): Promise<void> {
  if (threads.length === 0) return;
  // An idle chat's workflow stays open for a while. The others end with their work.
  const chats = db.selectFrom('threads').select('workflow_id').where('n', 'in', threads).where('kind', '=', 'chat');
  const { numInsertedOrUpdatedRows } = await db
    .insertInto('erasures')
    .columns(['workflow_id'])
    .expression(chats)
    .executeTakeFirstOrThrow();
  if (numInsertedOrUpdatedRows) announce('erasures');

  const name = sql<string>`'pruned/' || n`;
  await db
    .updateTable('threads')
    .set({ kind: PRUNED, id: name, workflow_id: name })
    .where('n', 'in', threads)
    .execute();
  for (const table of ['jobs', 'requests', 'runs'] as const) {
    await db.deleteFrom(table).where('thread', 'in', threads).execute();
  }
}

export async function hasMarkedThreads(db: Db): Promise<boolean> {
  const first = db.selectFrom('threads').select('n').where('kind', '=', PRUNED).orderBy('n', 'desc').limit(1);
  return (await first.executeTakeFirst()) !== undefined;
}

/** Deletes one batch of the rows of threads that are marked for deletion, and returns whether there may be more. */
export async function deleteMarkedBatch(tx: Tx): Promise<boolean> {
  const { db } = tx;
  const threads = db.selectFrom('threads').select('n').limit(THREADS);
  // The newest first, so that children go before their parents.
  const batch = (await threads.where('kind', '=', PRUNED).orderBy('n', 'desc').execute()).map(({ n }) => n);
  if (batch.length === 0) return false;

  for (const link of ['parent', 'chat'] as const) {
    const children = await threads.where(link, 'in', batch).where('kind', '<>', PRUNED).execute();
    if (children.length === 0) continue;
    await markForDeletion(
      tx,
      children.map(({ n }) => n),
    );
    return true;
  }
  for (const [name, column, columns, limit] of LARGE_TABLES) {
    const [table, key] = [sql.table(name), sql.raw(columns)];
    const some = sql`select ${key} from ${table} where ${sql.ref(column)} in (${sql.join(batch)}) limit ${limit}`;
    const { numAffectedRows } = await sql`delete from ${table} where (${key}) in (${some})`.execute(db);
    if (Number(numAffectedRows) === limit) return true;
  }
  await db.deleteFrom('threads').where('n', 'in', batch).execute();
  for (const n of batch) tx.announce(`events:${n}`, `ended:${n}`);
  return true;
}
