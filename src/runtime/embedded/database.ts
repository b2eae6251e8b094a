// Temporal creates its schema only in a file that does not exist, statement by statement, and never migrates it.
// Everything here runs under the folder's lock, while no server has the files open.
import { constants, copyFileSync, existsSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { DatabaseSync } from '@photostructure/sqlite';
import { EvercrewError, messageOf } from '../../protocol/errors.ts';
import { FULL_SYNC } from '../../store/sqlite.ts';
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

function readNamespaceId(file: string): string {
  let hex: unknown;
  const db = new DatabaseSync(file, { timeout: 2000 });
  try {
    // Not `prepare`: this driver keeps the file open, even after `close`, until its statements are garbage collected.
    // A connection that outlived the draft's renaming would have the next one discard the write-ahead log.
    db.function('report', (value: unknown) => {
      hex = value;
      return null;
    });
    db.exec(`${FULL_SYNC}; SELECT report(lower(hex(id))) FROM namespaces WHERE name = '${NAMESPACE}'`);
  } finally {
    db.close();
  }
  if (typeof hex !== 'string') throw new Error(`it has no namespace "${NAMESPACE}"`);
  return hex.replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
}

/**
 * Checks that a database is readable and that nothing else has it open, and returns its namespace's id. Afterwards
 * the file alone is the database, because the last connection to close folds the write-ahead log into it.
 */
export function checkpointDatabase(dir: string, name: string): string {
  const file = join(dir, name);
  let namespaceId: string;
  try {
    namespaceId = readNamespaceId(file);
  } catch (cause) {
    throw new EvercrewError(
      'SETUP',
      `Temporal's database ${file} cannot be read: ${messageOf(cause)}. ` +
        'Restore it from a backup, or move it away to start afresh without the work that was unfinished.',
      { cause },
    );
  }
  if (existsSync(`${file}-wal`)) {
    throw new EvercrewError(
      'SETUP',
      `Another program, such as a Temporal server, has ${file} open, or its disk is full. Fix that and try again.`,
    );
  }
  return namespaceId;
}

/** Makes the draft, which a server has set up and left, the folder's database. */
export function publishDraft(dir: string, version: string): void {
  checkpointDatabase(dir, DRAFT_DATABASE);
  // The write-ahead log of a database that someone deleted would be replayed into the new one.
  removeDatabase(dir, DATABASE);
  writeAtomically(versionFile(dir), `${version}\n`);
  publish(join(dir, DRAFT_DATABASE), join(dir, DATABASE));
}

/** Records which CLI opens the checkpointed database next. If another did last, makes a backup and returns its path. */
export function backUpForVersion(dir: string, version: string): string | undefined {
  const previous = readIfPresent(versionFile(dir))?.match(/^\d[\w.+-]*/)?.[0] ?? 'unknown';
  if (previous === version) return undefined;

  const file = join(dir, DATABASE);
  let backup = `${file}.${previous}.backup`;
  for (let count = 2; existsSync(backup); count++) backup = `${file}.${previous}.backup-${count}`;
  copyFileSync(file, `${file}.tmp`, constants.COPYFILE_FICLONE);
  publish(`${file}.tmp`, backup);
  writeAtomically(versionFile(dir), `${version}\n`);
  return backup;
}
