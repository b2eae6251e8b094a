/** Narrows a list of chats or jobs by words and by time. */
import { type RawBuilder, type SqlBool, sql } from 'kysely';
import { COUNT } from '../../store/rows.ts';
import type { Db } from '../../store/store.ts';
import { wordsIn } from './words.ts';

export interface Search {
  search?: string;
  from?: string;
  to?: string;
}

const MAX_WORDS = 20;
const RARE = 1000;
const DAY_MS = 86_400_000;

/**
 * That the thread in `column` has every word. The threads of a rare word are few enough to try them all. If every word is
 * common, going through the list in its own order soon fills a page.
 */
export async function hasWords(db: Db, column: string, search = ''): Promise<RawBuilder<SqlBool>> {
  const words = wordsIn(search).slice(0, MAX_WORDS);
  if (words.length === 0) return search.trim() ? sql`false` : sql`true`;
  const key = sql.ref(column);
  const tests = words.map(
    (word) => sql`(select 1 from search_words as w where w.word = ${word} and w.thread = ${key}) = 1`,
  );
  for (const word of words) {
    const threads = db.selectFrom('search_words').select('thread').where('word', '=', word);
    const { count } = await db.selectFrom(threads.limit(RARE).as('few')).select(COUNT).executeTakeFirstOrThrow();
    if (count < RARE) return sql`${key} in ${threads.limit(RARE)} and ${sql.join(tests, sql` and `)}`;
  }
  return sql`${sql.join(tests, sql` and `)}`;
}

/** In epoch milliseconds, with both ends included. A date stands for its whole UTC day. */
export function periodOf({ from, to }: Search): [from: number, to: number] {
  const timeOf = (text: string) => (/^\d+$/.test(text) ? Number(text) : Date.parse(text));
  const last = to === undefined ? Number.MAX_SAFE_INTEGER : timeOf(to) + (to.length === 10 ? DAY_MS - 1 : 0);
  return [from === undefined ? 0 : timeOf(from), last];
}

/** That the thread in `column` was created in the period. Numbers rise with time, so this is a range of them. */
export async function isCreatedIn(db: Db, column: string, search: Search): Promise<RawBuilder<SqlBool>> {
  if (search.from === undefined && search.to === undefined) return sql`true`;
  const [from, to] = periodOf(search);
  const within = db.selectFrom('threads').select('n').where('created_at', '>=', from).where('created_at', '<=', to);
  const edge = async (order: 'asc' | 'desc') =>
    (await within.orderBy('created_at', order).orderBy('n', order).limit(1).executeTakeFirst())?.n ?? 0;
  return sql`${sql.ref(column)} between ${await edge('asc')} and ${await edge('desc')}`;
}
