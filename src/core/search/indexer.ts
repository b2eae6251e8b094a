/**
 * Adds what people and models have written to the search index. It follows behind the writers in short transactions, and
 * begins only with the first search, so a program that never searches pays nothing.
 */
import { setImmediate as nextTurn } from 'node:timers/promises';
import { sql } from 'kysely';
import type { TurnEnd } from '../../protocol/events.ts';
import { stripTags } from '../../protocol/tags.ts';
import { unpack } from '../../store/packed.ts';
import type { Db, Store, Tx } from '../../store/store.ts';
import { columnPrefix, excerptOf } from '../threads/previews.ts';
import { wordsIn } from './words.ts';

/** How much of each text can be found. */
const INDEXED_CHARS = 20_000;
const ROWS = 100;
const WORDS_A_BATCH = 2000;
const WORDS_A_STATEMENT = 200;

/** Indexes for about `ms` at most, and returns whether it has caught up. */
export async function indexNewTexts(store: Store, ms: number, { mayBegin = false } = {}): Promise<boolean> {
  for (const deadline = performance.now() + ms; ; await nextTurn()) {
    const { cursor, last } = await store.read(({ db }) => readProgress(db));
    if (cursor ? cursor.inbox >= last.inbox && cursor.events >= last.events : !mayBegin) return true;
    if (performance.now() > deadline) return false;
    await store.writeUnsynced(indexBatch);
  }
}

async function readProgress(db: Db) {
  const lastOf = (table: string, key: string) =>
    sql<number>`(select coalesce(max(${sql.ref(key)}), 0) from ${sql.table(table)})`;
  const ends = db.selectNoFrom([lastOf('inbox', 'seq').as('inbox'), lastOf('events', 'id').as('events')]);
  return {
    cursor: await db.selectFrom('search_cursor').selectAll().executeTakeFirst(),
    last: await ends.executeTakeFirstOrThrow(),
  };
}

async function indexBatch({ db }: Tx): Promise<void> {
  const { cursor = { inbox: 0, events: 0 } } = await readProgress(db);
  const prompts = await db
    .selectFrom('inbox')
    .select(['seq', 'thread', 'kind', columnPrefix('text', INDEXED_CHARS).as('text')])
    .where('seq', '>', cursor.inbox)
    .orderBy('seq')
    .limit(ROWS)
    .execute();
  const events = await db
    .selectFrom('events')
    .select(['id', 'chat', 'job', (eb) => eb.case().when('name', '=', 'end').then(eb.ref('data')).end().as('end')])
    .where('id', '>', cursor.events)
    .orderBy('id')
    .limit(2 * ROWS)
    .execute();

  const rows: { word: string; thread: number }[] = [];
  const reached = { inbox: cursor.inbox, events: cursor.events };
  const add = (thread: number | null, text: string) => {
    if (thread !== null) for (const word of wordsIn(text.slice(0, INDEXED_CHARS))) rows.push({ word, thread });
  };
  for (const { seq, thread, kind, text } of prompts) {
    if (rows.length >= WORDS_A_BATCH / 2) break;
    if (kind !== 'report') add(thread, excerptOf(text).text);
    reached.inbox = seq;
  }
  for (const { id, chat, job, end } of events) {
    const { text = '', error = '' } = (unpack(end) ?? {}) as Partial<TurnEnd>;
    add(job ?? chat, `${error} ${stripTags(text.slice(0, INDEXED_CHARS))}`);
    reached.events = id;
    if (rows.length >= WORDS_A_BATCH) break;
  }
  for (let at = 0; at < rows.length; at += WORDS_A_STATEMENT) {
    const some = db.insertInto('search_words').values(rows.slice(at, at + WORDS_A_STATEMENT));
    await some.onConflict((conflict) => conflict.doNothing()).execute();
  }
  await db
    .insertInto('search_cursor')
    .values({ id: 1, ...reached })
    .onConflict((conflict) => conflict.column('id').doUpdateSet(reached))
    .execute();
}
