import { closeSync, existsSync, fstatSync, ftruncateSync, openSync, readSync, renameSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { writeAtomically } from './files.ts';

const MAX_BYTES = 2 * 1024 * 1024;

export const logFile = (dir: string) => join(dir, 'server.log');
const olderLogFile = (dir: string) => join(dir, 'server.log.1');

function withLog<T>(dir: string, use: (fd: number) => T): T {
  const fd = openSync(logFile(dir), 'r+');
  try {
    return use(fd);
  } finally {
    closeSync(fd);
  }
}

function tail(fd: number): string {
  const { size } = fstatSync(fd);
  const buffer = Buffer.alloc(Math.min(size, MAX_BYTES));
  return buffer.toString('utf8', 0, readSync(fd, buffer, 0, buffer.length, size - buffer.length));
}

export function readLog(dir: string): string {
  return withLog(dir, tail);
}

export function isLogFull(dir: string): boolean {
  return (statSync(logFile(dir), { throwIfNoEntry: false })?.size ?? 0) > MAX_BYTES;
}

/** Empties a full log in place, since the server holds it open, and keeps its end as the older log. */
export function trimLog(dir: string): void {
  if (!isLogFull(dir)) return;
  withLog(dir, (fd) => {
    writeAtomically(olderLogFile(dir), tail(fd));
    ftruncateSync(fd);
  });
}

/** Opens an empty log for a new server. The last server's becomes the older log, as it may say why that one died. */
export function openLog(dir: string): number {
  trimLog(dir);
  if (existsSync(logFile(dir)) && statSync(logFile(dir)).size > 0) renameSync(logFile(dir), olderLogFile(dir));
  return openSync(logFile(dir), 'a');
}
