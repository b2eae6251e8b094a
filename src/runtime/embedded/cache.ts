import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import type { BinaryOptions } from './options.ts';

/** The Temporal CLI that evercrew is tested with. The hashes in `source-pip.ts` change with it. */
export const CLI_VERSION = '1.9.1';

export const CLI_NAME = process.platform === 'win32' ? 'temporal.exe' : 'temporal';

type CacheOptions = Pick<BinaryOptions, 'cacheDir'>;

function userCacheDir(): string {
  if (process.platform === 'win32') return process.env.LOCALAPPDATA || join(homedir(), 'AppData', 'Local');
  return process.env.XDG_CACHE_HOME || join(homedir(), process.platform === 'darwin' ? 'Library/Caches' : '.cache');
}

export function cacheDirOf({ cacheDir }: CacheOptions): string {
  return resolve(cacheDir ?? join(userCacheDir(), 'evercrew'));
}

export function cachedBinaryPath(options: CacheOptions): string {
  return join(cacheDirOf(options), `temporal-${CLI_VERSION}`, CLI_NAME);
}
