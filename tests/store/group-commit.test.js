// On SQLite, synced writes that are asked for together share a transaction.

import { AsyncLocalStorage } from 'node:async_hooks';
import { sql } from 'kysely';
import { expect, test } from 'vitest';
import { newDatabase } from '../support/stores.js';

async function setUp() {
  const open = await newDatabase();
  const [store, outsider] = [await open(), await open()];
  await store.write(({ db }) => sql`create table notes (text text)`.execute(db));
  const add = ({ db, announce }, text) =>
    announce(`user:${text}`) ?? sql`insert into notes values (${text})`.execute(db);
  const notes = () =>
    outsider.read(async ({ db }) => (await sql`select text from notes`.execute(db)).rows.map(({ text }) => text));
  const heard = [];
  store.changes.subscribe(['all'], (topic) => topic && heard.push(topic));
  /** The writes that follow at once are grouped. */
  const beBusy = () => void Promise.allSettled([1, 2].map(() => store.write(async () => {})));
  return { store, add, notes, heard, beBusy };
}

test('writes keep their order and fail alone, and none is seen or heard of before all have committed', async () => {
  const { store, add, notes, heard, beBusy } = await setUp();
  beBusy();
  const outcomes = await Promise.allSettled([
    store.write((tx) => add(tx, 'a').then(() => 'first')),
    store.write((tx) => add(tx, 'b').then(() => Promise.reject(new Error('Refused.')))),
    store.writeUnsynced((tx) => add(tx, 'c').then(() => 'third')),
    store.write(async ({ db }) => [await notes(), [...heard], (await sql`pragma synchronous`.execute(db)).rows]),
  ]);
  expect(outcomes.map(({ value, reason }) => value ?? reason.message)).toEqual([
    'first',
    'Refused.',
    'third',
    [[], [], [{ synchronous: 2 }]],
  ]);
  expect([await notes(), heard]).toEqual([
    ['a', 'c'],
    ['user:a', 'user:c'],
  ]);
});

test('if a full disk makes SQLite roll the transaction back, every write in it fails as an outage', async () => {
  const { store, add, notes, heard, beBusy } = await setUp();
  await store.read(({ db }) => sql`pragma max_page_count = 1`.execute(db));
  beBusy();
  const outcomes = await Promise.allSettled(
    ['a', 'b'.repeat(1_000_000), 'c'].map((text) => store.write((tx) => add(tx, text))),
  );
  expect(outcomes.map(({ reason }) => reason?.code)).toEqual(['UNAVAILABLE', 'UNAVAILABLE', 'UNAVAILABLE']);
  expect([await notes(), heard]).toEqual([[], []]);
});

test("each write runs in its caller's context, however many there are", async () => {
  const { store } = await setUp();
  const context = new AsyncLocalStorage();
  const callers = [...Array(100).keys()];
  const seen = callers.map((caller) => context.run(caller, () => store.write(async () => context.getStore())));
  expect(await Promise.all(seen)).toEqual(callers);
});

test('a query that outlives its transaction is refused', async () => {
  const { store, add } = await setUp();
  await expect(add(await store.write(async (tx) => tx), 'late')).rejects.toThrow('The transaction has ended.');
});
