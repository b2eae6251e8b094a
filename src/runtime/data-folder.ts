import { existsSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { EvercrewError, messageOf } from '../protocol/errors.ts';

export function storeFile(dataDir: string): string {
  return join(dataDir, 'evercrew.db');
}

/** Makes the folder, private to the user and ignoring itself in git, and returns the store's file. */
export function prepareDataFolder(dataDir: string): string {
  const file = storeFile(dataDir);
  try {
    mkdirSync(dataDir, { recursive: true, mode: 0o700 });
    if (existsSync(file)) return file;
    // A folder that holds the user's own files must not vanish from their repository.
    if (readdirSync(dataDir).every((name) => name === 'temporal')) writeFileSync(join(dataDir, '.gitignore'), '*\n');
    writeFileSync(file, '', { flag: 'a', mode: 0o600 });
    return file;
  } catch (cause) {
    const advice = 'Name a writable folder with EVERCREW_DATA or --data.';
    throw new EvercrewError('SETUP', `Cannot use the data folder ${dataDir}: ${messageOf(cause)}. ${advice}`, {
      cause,
    });
  }
}
