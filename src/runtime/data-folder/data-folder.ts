import { existsSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { EvercrewError, messageOf } from '../../protocol/errors.ts';

export function storeFile(dataDir: string): string {
  return join(dataDir, 'evercrew.db');
}

/** Makes the folder, private to the user and ignoring itself in git. */
export function makeDataFolder(dataDir: string): void {
  withClearErrors(dataDir, () => {
    mkdirSync(dataDir, { recursive: true, mode: 0o700 });
    // A folder that holds the user's own files must not vanish from their repository.
    if (readdirSync(dataDir).every((name) => name === 'temporal')) writeFileSync(join(dataDir, '.gitignore'), '*\n');
  });
}

/** Makes the folder and the store's file in it, and returns the latter. */
export function prepareDataFolder(dataDir: string): string {
  const file = storeFile(dataDir);
  makeDataFolder(dataDir);
  if (!existsSync(file)) withClearErrors(dataDir, () => writeFileSync(file, '', { flag: 'a', mode: 0o600 }));
  return file;
}

function withClearErrors(dataDir: string, action: () => void): void {
  try {
    action();
  } catch (cause) {
    const advice = 'Name a writable folder with EVERCREW_DATA or --data.';
    throw new EvercrewError('SETUP', `Cannot use the data folder ${dataDir}: ${messageOf(cause)}. ${advice}`, {
      cause,
    });
  }
}
