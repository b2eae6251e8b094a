import { sql } from 'kysely';
import { expect, test } from 'vitest';
import { storeOn } from '../support/maintenance.js';

test("a write asks for the full sync that alone empties a Mac's disk cache", async () => {
  const { store } = await storeOn();
  const { rows } = await store.write(({ db }) => sql`pragma fullfsync`.execute(db));
  expect(rows).toEqual([{ fullfsync: 1 }]);
});
