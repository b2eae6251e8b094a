/** Looks into the SQLite files of a folder that nothing else uses. */
import { statSync } from 'node:fs';
import { DatabaseSync } from '@photostructure/sqlite';
import { messageOf } from '../../protocol/errors.ts';
import { FULL_SYNC } from '../../store/sqlite.ts';

export function sizeOf(file: string): number {
  return statSync(file, { throwIfNoEntry: false })?.size ?? 0;
}

/** Checks a database, and folds in the write-ahead log that a kill has left, so that the file alone is the database. */
export function checkpoint(file: string): void {
  if (sizeOf(file) === 0) return;
  try {
    const verdict = queryValue(
      file,
      'pragma wal_checkpoint(truncate); select report(quick_check) from pragma_quick_check limit 1',
    );
    if (verdict !== 'ok') throw new Error(String(verdict).replace(/\s+/g, ' '));
  } catch (cause) {
    throw new Error(`${file} cannot be read (${messageOf(cause)})`, { cause });
  }
  if (sizeOf(`${file}-wal`) > 0) throw new Error(`another program has ${file} open`);
}

/** 0 for a store whose first start was cut off. */
export function formatOfStore(file: string): number {
  const isMade = queryValue(file, "select report(1) from sqlite_schema where name = 'formats'");
  return isMade ? Number(queryValue(file, 'select report(max(version)) from formats')) : 0;
}

/**
 * Returns what the SQL passes to `report`. With a prepared statement, the driver would keep the file open after
 * `close`.
 */
function queryValue(file: string, sql: string): unknown {
  let answer: unknown;
  const db = new DatabaseSync(file, { timeout: 2000 });
  try {
    db.function('report', (value: unknown) => {
      answer = value;
      return null;
    });
    db.exec(`${FULL_SYNC}; ${sql}`);
  } finally {
    db.close();
  }
  return answer;
}
