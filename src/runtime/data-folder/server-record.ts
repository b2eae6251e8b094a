/** Lets the commands find the server that is running on a data folder, whatever its port. */
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { isAlive } from '../../common/is-alive.ts';

const recordFile = (dataDir: string) => join(dataDir, 'serve.json');

/** Returns a function that removes the record. With Postgres and your own Temporal there may be no folder. */
export function announceServer(dataDir: string, url: string): () => void {
  if (existsSync(dataDir)) writeFileSync(recordFile(dataDir), JSON.stringify({ url, pid: process.pid }));
  return () => {
    if (announcedServer(dataDir) === url) rmSync(recordFile(dataDir), { force: true });
  };
}

export function announcedServer(dataDir: string): string | undefined {
  try {
    const { url, pid } = JSON.parse(readFileSync(recordFile(dataDir), 'utf8'));
    return isAlive(pid) ? url : undefined;
  } catch {
    return undefined;
  }
}
