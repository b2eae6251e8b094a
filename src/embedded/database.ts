// Temporal creates its schema only in a file that does not exist, statement by statement, and never migrates it.
// Everything here runs under the folder's lock, while no server has the files open.
import { constants, copyFileSync, existsSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { DatabaseSync } from '@photostructure/sqlite';
import { EvercrewError, messageOf } from '../protocol/errors.ts';
import { publish, readIfPresent, writeAtomically } from './files.ts';
import { NAMESPACE } from './namespace.ts';

export const DATABASE = 'temporal.db';
export const DRAFT_DATABASE = 'draft.db';

const versionFile = (dir: string) => join(dir, 'version');

export function hasDatabase(dir: string): boolean {
  return (statSync(join(dir, DATABASE), { throwIfNoEntry: false })?.size ?? 0) > 0;
}

export function removeDatabase(dir: string, name: string): void {
  for (const suffix of ['-wal', '-shm', '-journal', '']) rmSync(join(dir, name + suffix), { force: true });
}

function query(file: string, sql: string): Partial<Record<string, unknown>> | undefined {
  const db = new DatabaseSync(file, { timeout: 2000 });
  try {
    return db.prepare(sql).get();
  } finally {
    db.close();
  }
}

/** Folds the write-ahead log into the file, so that the file alone is the database. */
function checkpoint(file: string): void {
  if (query(file, 'PRAGMA wal_checkpoint(TRUNCATE)')?.busy) throw new Error(`another program is using ${file}`);
}

/** Makes the draft, which a server has set up and left, the folder's database. */
export function publishDraft(dir: string, version: string): void {
  checkpoint(join(dir, DRAFT_DATABASE));
  // The write-ahead log of a database that someone deleted would be replayed into the new one.
  removeDatabase(dir, DATABASE);
  writeAtomically(versionFile(dir), `${version}\n`);
  publish(join(dir, DRAFT_DATABASE), join(dir, DATABASE));
  removeDatabase(dir, DRAFT_DATABASE);
}

export function readNamespaceId(dir: string): string {
  const file = join(dir, DATABASE);
  try {
    const id = query(file, `SELECT lower(hex(id)) AS id FROM namespaces WHERE name = '${NAMESPACE}'`)?.id;
    if (typeof id !== 'string') throw new Error(`it has no namespace "${NAMESPACE}"`);
    return id.replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
  } catch (cause) {
    throw new EvercrewError(
      'SETUP',
      `Temporal's database ${file} cannot be read: ${messageOf(cause)}. ` +
        'Restore it from a backup, or move it away to start afresh without the work that was unfinished.',
      { cause },
    );
  }
}

/** Records which CLI is about to open the database. If another did last, makes a backup first and returns its path. */
export function backUpForVersion(dir: string, version: string): string | undefined {
  const previous = readIfPresent(versionFile(dir))?.match(/^\d[\w.+-]*/)?.[0] ?? 'unknown';
  if (previous === version) return undefined;

  const file = join(dir, DATABASE);
  let backup = `${file}.${previous}.backup`;
  for (let count = 2; existsSync(backup); count++) backup = `${file}.${previous}.backup-${count}`;
  checkpoint(file);
  copyFileSync(file, `${file}.tmp`, constants.COPYFILE_FICLONE);
  publish(`${file}.tmp`, backup);
  writeAtomically(versionFile(dir), `${version}\n`);
  return backup;
}
