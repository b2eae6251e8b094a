import { existsSync, realpathSync, rmSync, statSync } from 'node:fs';
import { dirname, join, sep } from 'node:path';
import { EvercrewError, messageOf } from '../../protocol/errors.ts';
import { withExclusiveFolder } from '../data-folder/folder-lock.ts';
import { isSwapping, STORE, TEMPORAL } from '../data-folder/swap.ts';
import { publish } from '../embedded/files.ts';
import { checkpoint, formatOfStore, sizeOf } from './database-file.ts';
import { readArchive } from './read-archive.ts';
import { writeArchive } from './write-archive.ts';

export interface Backup {
  bytes: number;
  /** False where the embedded server has never run on the folder. */
  hasTemporal: boolean;
}

/** Writes the folder's store and Temporal's database to one file, which gets its name only once it has been read back. */
export async function backUp(dataDir: string, file: string, { replace = false } = {}): Promise<Backup> {
  const draft = `${file}.partial`;
  const removeDraft = () => rmSync(draft, { force: true });
  try {
    if (!existsSync(join(dataDir, STORE)) && !isSwapping(dataDir)) {
      throw new EvercrewError('NOT_FOUND', `There is no evercrew data in ${dataDir}. Say where it is with --data.`);
    }
    checkTarget(dataDir, file, replace);
    return await withExclusiveFolder(dataDir, async () => {
      for (const name of [STORE, TEMPORAL]) checkpoint(join(dataDir, name));
      removeDraft();
      process.once('exit', removeDraft);
      try {
        await writeArchive(draft, dataDir, formatOfStore(join(dataDir, STORE)));
        await readArchive(draft).catch((cause) => {
          throw new Error(`what was written ${messageOf(cause)}`, { cause });
        });
        publish(draft, file);
      } finally {
        process.off('exit', removeDraft);
        removeDraft();
      }
      return { bytes: sizeOf(file), hasTemporal: sizeOf(join(dataDir, TEMPORAL)) > 0 };
    });
  } catch (cause) {
    if (cause instanceof EvercrewError) throw cause;
    throw new EvercrewError('SETUP', `No backup was made: ${messageOf(cause)}.`, { cause });
  }
}

function checkTarget(dataDir: string, file: string, replace: boolean): void {
  const folder = dirname(file);
  if (!existsSync(folder)) throw new Error(`there is no folder ${folder}`);
  if ((realpathSync(folder) + sep).startsWith(realpathSync(dataDir) + sep)) {
    throw new Error(`${file} is inside the data folder, and would be lost with it`);
  }
  const found = statSync(file, { throwIfNoEntry: false });
  if (found && !found.isFile()) throw new Error(`${file} is not a file. Name one, such as evercrew.tar.gz`);
  if (found && !replace) throw new Error(`${file} exists. Choose another name, or add --replace`);
}
