/** Reads stored events so that a reader has at most 100 KB of them to itself. It shares the large ones with the others. */
import { type SelectQueryBuilder, sql } from 'kysely';
import { weakCacheOfEach } from '../../common/weak-cache.ts';
import type { StoredEvent } from '../../protocol/events.ts';
import { type Packed, unpack } from '../../store/packed.ts';
import { preparedFirst } from '../../store/prepared.ts';
import type { Db, Store } from '../../store/store.ts';
import type { Row, Tables } from '../../store/tables.ts';

export const BATCH = 50;
const MAX_BATCHED_BYTES = 2000;

/** An event in a batch. A large one comes without its data. */
type BatchedEvent = Pick<Row<'events'>, 'id' | 'name'> & { data: Packed<StoredEvent['data']> | null };

export type EventQuery = SelectQueryBuilder<Tables, 'events', BatchedEvent>;

export function eventsOf(db: Db): EventQuery {
  const data = sql<BatchedEvent['data']>`case when octet_length(data) <= ${sql.lit(MAX_BATCHED_BYTES)} then data end`;
  return db.selectFrom('events').select(['id', 'name', data.as('data')]);
}

export function batchAfter(query: EventQuery, after: number): EventQuery {
  return query.where('id', '>', after).orderBy('id').limit(BATCH);
}

const largeEvents = weakCacheOfEach<number, StoredEvent>();

const dataOf = preparedFirst((db, id: number) => db.selectFrom('events').select('data').where('id', '=', id));

/** There is none if it has been deleted since its batch was read. */
export async function wholeEvent(store: Store, { id, name, data }: BatchedEvent): Promise<StoredEvent | undefined> {
  const eventWith = (packed: Row<'events'>['data']) => ({ id, name, data: unpack(packed) }) as StoredEvent;
  if (data !== null) return eventWith(data);
  const cache = largeEvents(store.drafts);
  return (
    cache.get(id) ??
    store.read(async ({ db }) => {
      // Another reader may have read it while this one waited for a connection.
      const row = cache.get(id) ? undefined : await dataOf(db, id);
      return row ? cache.getOrCreate(id, () => eventWith(row.data)) : cache.get(id);
    })
  );
}
