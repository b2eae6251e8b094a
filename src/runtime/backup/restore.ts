import { existsSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { EvercrewError, messageOf } from '../../protocol/errors.ts';
import { withExclusiveFolder } from '../data-folder/folder-lock.ts';
import { beginSwap, DATA_FILES, finishSwap, isSwapping, STORE, TEMPORAL } from '../data-folder/swap.ts';
import { flushFile } from '../embedded/files.ts';
import { checkpoint, formatOfStore, sizeOf } from './database-file.ts';
import { assertKnownFormat, BadArchive } from './manifest.ts';
import { readArchive } from './read-archive.ts';

export interface Restored {
  /** When the backup was made. */
  createdAt: number;
  /** The data folder that now holds what was there before. */
  keptIn?: string;
}

/** Makes a backup the folder's data. Nothing of the folder's own is touched until all of the backup has been checked. */
export async function restore(dataDir: string, file: string, { replace = false } = {}): Promise<Restored> {
  try {
    const found = statSync(file, { throwIfNoEntry: false });
    if (!found?.isFile()) throw new BadArchive(found ? 'is not a file' : 'does not exist');
    // Check the archive first, so that a bad one neither creates the folder nor stops its leftover server.
    const manifest = await readArchive(file);
    assertKnownFormat(manifest.storeFormat, manifest);
    return await withExclusiveFolder(dataDir, () => replaceData(dataDir, file, replace));
  } catch (cause) {
    if (cause instanceof EvercrewError) throw cause;
    const problem = cause instanceof BadArchive ? `${file} ${cause.message}` : messageOf(cause);
    const outcome = isSwapping(dataDir)
      ? 'The restore is unfinished, and the next start goes on with it'
      : 'Nothing was restored';
    throw new EvercrewError('SETUP', `${outcome}: ${problem}.`, { cause });
  }
}

async function replaceData(dataDir: string, file: string, replace: boolean): Promise<Restored> {
  if (!replace && [STORE, TEMPORAL].some((name) => sizeOf(join(dataDir, name)) > 0)) {
    throw new Error(
      `${dataDir} holds data already. Add --replace to move that aside, or name another folder with --data`,
    );
  }
  const unpacked = join(dataDir, 'unpacking');
  const removeUnpacked = () => rmSync(unpacked, { recursive: true, force: true });
  removeUnpacked();
  try {
    const manifest = await readArchive(file, unpacked);
    for (const name of [STORE, TEMPORAL]) checkpoint(join(unpacked, name));
    assertKnownFormat(formatOfStore(join(unpacked, STORE)), manifest);
    for (const name of DATA_FILES) flushFile(join(unpacked, name));

    const keepAs = `replaced-${new Date().toISOString().replace(/[:.]/g, '-')}`;
    beginSwap(dataDir, unpacked, keepAs);
    finishSwap(dataDir);
    const kept = join(dataDir, keepAs);
    return { createdAt: manifest.createdAt, keptIn: existsSync(kept) ? kept : undefined };
  } finally {
    removeUnpacked();
  }
}
