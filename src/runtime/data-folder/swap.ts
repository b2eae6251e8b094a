/**
 * Puts restored files in place of a folder's own. Renaming their folder to `restoring` is the commit point: from then
 * on, whoever takes the data folder next finishes the moves, each of which can be cut off and repeated.
 */
import { existsSync, mkdirSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { flushFolder, writeAtomically } from '../embedded/files.ts';

export const STORE = 'evercrew.db';
export const TEMPORAL = 'temporal/temporal.db';
/** All that a backup holds, as paths within the data folder. */
export const DATA_FILES = [STORE, TEMPORAL, 'temporal/version'];

const SIDECAR_SUFFIXES = ['-wal', '-shm', '-journal'];
const KEEP_AS = 'keep-as';

const decidedFolder = (dataDir: string) => join(dataDir, 'restoring');

export function isSwapping(dataDir: string): boolean {
  return existsSync(join(decidedFolder(dataDir), KEEP_AS));
}

/** The files that are replaced will be moved to `keepAs`, a folder within the data folder. */
export function beginSwap(dataDir: string, unpacked: string, keepAs: string): void {
  flushFolder(join(unpacked, 'temporal'));
  writeAtomically(join(unpacked, KEEP_AS), keepAs);
  rmSync(decidedFolder(dataDir), { recursive: true, force: true });
  renameSync(unpacked, decidedFolder(dataDir));
  flushFolder(dataDir);
}

/** The caller has the data folder to itself. */
export function finishSwap(dataDir: string): void {
  if (!isSwapping(dataDir)) return;
  const decided = decidedFolder(dataDir);
  const kept = join(dataDir, readFileSync(join(decided, KEEP_AS), 'utf8'));
  for (const name of DATA_FILES.filter((each) => existsSync(join(decided, each)))) {
    // A write-ahead log that stayed behind would be replayed into the restored database.
    for (const old of [name, ...SIDECAR_SUFFIXES.map((suffix) => name + suffix)]) move(old, dataDir, kept);
    move(name, decided, dataDir);
  }
  rmSync(decided, { recursive: true, force: true });
}

function move(name: string, from: string, to: string): void {
  const [source, target] = [join(from, name), join(to, name)];
  if (!existsSync(source)) return;
  mkdirSync(dirname(target), { recursive: true, mode: 0o700 });
  renameSync(source, target);
  for (const file of [target, source]) flushFolder(dirname(file));
}
