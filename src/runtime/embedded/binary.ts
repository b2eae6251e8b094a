import { execFile } from 'node:child_process';
import { accessSync, constants, statSync } from 'node:fs';
import { basename, delimiter, resolve } from 'node:path';
import { promisify } from 'node:util';
import { EvercrewError, messageOf } from '../../protocol/errors.ts';
import { CLI_NAME, CLI_VERSION, cachedBinaryPath } from './cache.ts';
import type { BinaryOptions } from './options.ts';
import { minimalEnvironment } from './process.ts';

export interface TemporalBinary {
  path: string;
  version: string;
  origin: 'setting' | 'cache' | 'path';
}

function isExecutable(file: string): boolean {
  try {
    accessSync(file, constants.X_OK);
    return statSync(file).isFile();
  } catch {
    return false;
  }
}

function findOnPath(name: string): string[] {
  const folders = (process.env.PATH ?? '').split(delimiter).filter(Boolean);
  return [...new Set(folders.map((folder) => resolve(folder, name)))].filter(isExecutable);
}

async function askVersion(path: string): Promise<string> {
  const { stdout } = await promisify(execFile)(path, ['--version'], {
    env: minimalEnvironment(),
    timeout: 20_000,
    killSignal: 'SIGKILL',
    windowsHide: true,
  });
  // The version becomes part of a backup's file name.
  const version = /^temporal version v?(\d[\w.+-]*)/m.exec(stdout)?.[1];
  if (!version) throw new Error('its --version names no Temporal version');
  return version;
}

async function checkSetting(bin: string): Promise<TemporalBinary> {
  const path = (basename(bin) === bin ? findOnPath(bin)[0] : undefined) ?? resolve(bin);
  try {
    if (!isExecutable(path)) throw new Error('there is no such executable file');
    return { path, version: await askVersion(path), origin: 'setting' };
  } catch (cause) {
    throw new EvercrewError(
      'SETUP',
      `EVERCREW_TEMPORAL_BIN is "${bin}", but ${messageOf(cause).trim()}. ` +
        'Set it to the path of the Temporal CLI, or unset it to have one downloaded.',
      { cause },
    );
  }
}

/** Looks for the Temporal CLI and downloads nothing. A `bin` that does not work is an error, not a miss. */
export async function locateTemporalBinary(
  options: Pick<BinaryOptions, 'bin' | 'cacheDir'> = {},
): Promise<TemporalBinary | undefined> {
  if (options.bin) return checkSetting(options.bin);
  const cached = cachedBinaryPath(options);
  if (isExecutable(cached)) return { path: cached, version: CLI_VERSION, origin: 'cache' };
  for (const path of findOnPath(CLI_NAME)) {
    const version = await askVersion(path).catch(() => undefined);
    if (version === CLI_VERSION) return { path, version, origin: 'path' };
  }
  return undefined;
}

export async function obtainBinary(options: BinaryOptions): Promise<TemporalBinary> {
  const found = await locateTemporalBinary(options);
  if (found) return found;
  const { installBinary } = await import('./install.ts');
  const path = cachedBinaryPath(options);
  await installBinary(path, () => isExecutable(path), options);
  return { path, version: CLI_VERSION, origin: 'cache' };
}

/** The path of the Temporal CLI, which is downloaded into the user's cache folder if there is none. */
export async function findTemporalBinary(options: BinaryOptions): Promise<string> {
  return (await obtainBinary(options)).path;
}
