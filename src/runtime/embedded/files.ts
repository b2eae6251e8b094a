import { closeSync, fsyncSync, openSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';

export function readIfPresent(file: string): string | undefined {
  try {
    return readFileSync(file, 'utf8');
  } catch (error) {
    if (error instanceof Error && 'code' in error && error.code === 'ENOENT') return undefined;
    throw error;
  }
}

function flush(path: string, flags: 'r' | 'r+'): void {
  const fd = openSync(path, flags);
  try {
    fsyncSync(fd);
  } finally {
    closeSync(fd);
  }
}

export function flushFile(file: string): void {
  flush(file, 'r+');
}

/** Syncs a folder, so that a rename or a new file in it survives a power cut. */
export function flushFolder(dir: string): void {
  if (process.platform !== 'win32') flush(dir, 'r');
}

/** Syncs a finished file and renames it into place, so that even a power cut leaves all of it or none. */
export function publish(draft: string, file: string): void {
  flushFile(draft);
  renameSync(draft, file);
  flushFolder(dirname(file));
}

/** The caller holds a lock that covers `file`, so the draft needs no name of its own. */
export function writeAtomically(file: string, text: string): void {
  writeFileSync(`${file}.tmp`, text);
  publish(`${file}.tmp`, file);
}
