// The files that `npm run record` writes, and how a recorded store becomes a database again.
import { readdirSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { gunzipSync } from 'node:zlib';
import { DatabaseSync } from '@photostructure/sqlite';
import pg from 'pg';
import { FORMAT } from '../../dist/src/store/migrations.js';

const { version } = createRequire(import.meta.url)('evercrew/package.json');

export const RECORDED = fileURLToPath(new URL('recorded', import.meta.url));
/** Workflows can change while the store's format does not, so the version is part of the name. */
export const CURRENT = `format-${FORMAT}-v${version}`;

const SQLITE_SERIAL = 'integer primary key autoincrement';
const TIME_COLUMN = /_at$|^counted_to$/;

export function recordings() {
  return readdirSync(RECORDED).filter((name) => name.startsWith('format-'));
}

/** `part` is "histories" or "store". */
export function readRecording(name, part) {
  return JSON.parse(gunzipSync(readFileSync(join(RECORDED, name, `${part}.json.gz`))));
}

/** As if it had been recorded just now, so that no deadline has passed and no mail has expired. */
export function movedToNow({ recordedAt, rows, ...store }) {
  const shift = Date.now() - recordedAt;
  const move = (column, value) => (TIME_COLUMN.test(column) && value > 0 ? value + shift : value);
  return { ...store, rows: JSON.parse(JSON.stringify(rows), move) };
}

function* inserts({ rows }, placeholder) {
  for (const [table, all] of Object.entries(rows)) {
    for (const row of all) {
      const columns = Object.keys(row);
      yield [`insert into ${table} (${columns}) values (${columns.map(placeholder)})`, Object.values(row)];
    }
  }
}

export function writeSqlite(store, file) {
  const db = new DatabaseSync(file);
  db.exec(`pragma synchronous = off; begin; ${store.schema.join(';')}`);
  for (const [sql, values] of inserts(store, () => '?')) db.prepare(sql).run(...values);
  db.exec('commit');
  db.close();
}

export async function writePostgres(store, url) {
  const client = new pg.Client(url);
  await client.connect();
  try {
    await client.query(`begin; ${store.schema.join(';').replaceAll(SQLITE_SERIAL, 'bigserial primary key')}`);
    for (const [sql, values] of inserts(store, (_, index) => `$${index + 1}`)) await client.query(sql, values);
    const { rows } = await client.query(
      "select table_name, column_name from information_schema.columns where column_default like 'nextval%'",
    );
    for (const { table_name: table, column_name: key } of rows)
      await client.query(`select setval(pg_get_serial_sequence('${table}', '${key}'), max(${key})) from ${table}`);
    await client.query('commit');
  } finally {
    await client.end();
  }
}
