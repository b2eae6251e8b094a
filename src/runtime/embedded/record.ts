import { statSync } from 'node:fs';
import { join } from 'node:path';
import { readIfPresent, writeAtomically } from './files.ts';
import type { Ports } from './ports.ts';
import type { ProcessId } from './process.ts';

/** The server that was last started on a folder. It is written before that server can open the database. */
export interface ServerRecord extends ProcessId, Ports {
  /** Set once the server has answered: the id by which it can be told from any other. */
  namespaceId?: string;
}

const recordFile = (dir: string) => join(dir, 'server.json');

/** Follows a folder that is moved, and differs for a copy, whose record describes the original's server. */
export function folderId(dir: string): string | undefined {
  const stats = statSync(dir, { bigint: true, throwIfNoEntry: false });
  return stats && `${stats.dev}:${stats.ino}`;
}

function parse(text: string): Partial<Record<string, unknown>> {
  try {
    return Object(JSON.parse(text));
  } catch {
    return {};
  }
}

const isWhole = (value: unknown): value is number => Number.isInteger(value) && Number(value) > 1;

export function readRecord(dir: string): ServerRecord | undefined {
  const { folder, pid, birth, port, uiPort, namespaceId } = parse(readIfPresent(recordFile(dir)) ?? '');
  if (folder !== folderId(dir) || !isWhole(pid) || typeof birth !== 'string' || !isWhole(port)) return undefined;
  return {
    pid,
    birth,
    port,
    uiPort: isWhole(uiPort) ? uiPort : undefined,
    namespaceId: typeof namespaceId === 'string' ? namespaceId : undefined,
  };
}

export function writeRecord(dir: string, record: ServerRecord): void {
  writeAtomically(recordFile(dir), `${JSON.stringify({ ...record, folder: folderId(dir) }, null, 2)}\n`);
}
