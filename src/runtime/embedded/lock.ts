// Node has no flock, but SQLite takes the operating system's file locks, and those end with their process: after
// kill -9 there is nothing stale to wait out. The files stay empty and are never deleted.
import { DatabaseSync, type DatabaseSyncInstance } from '@photostructure/sqlite';
import { type Pause, pause } from './pause.ts';

export interface Lock {
  release(): void;
}

const SQLITE_BUSY = 5;

/** The file of each lock that this process holds. It also keeps the garbage collector from closing the connection. */
const held = new Map<DatabaseSyncInstance, string>();

function attempt(file: string, sql: string, timeout: number): Lock | undefined {
  const db = new DatabaseSync(file, { timeout });
  try {
    db.exec(`PRAGMA journal_mode = MEMORY; ${sql}`);
  } catch (error) {
    db.close();
    if (error instanceof Error && 'errcode' in error && error.errcode === SQLITE_BUSY) return undefined;
    throw error;
  }
  held.set(db, file);
  return {
    release() {
      if (held.delete(db)) db.close();
    },
  };
}

/** Takes the lock for the caller alone, blocking the thread for at most `blockMs`. */
export function tryLock(file: string, blockMs = 0): Lock | undefined {
  // Nothing else in this process could release it while the thread is blocked.
  if ([...held.values()].includes(file)) return undefined;
  return attempt(file, 'BEGIN EXCLUSIVE', blockMs);
}

/** Takes the lock for the caller alone, or gives up after `timeoutMs`. */
export async function waitForLock(file: string, timeoutMs: number, wait: Pause = pause): Promise<Lock | undefined> {
  const deadline = performance.now() + timeoutMs;
  for (;;) {
    const lock = tryLock(file);
    if (lock || performance.now() > deadline) return lock;
    // Two that ask at the same instant can both be refused; the jitter keeps them from colliding again.
    await wait(5 + Math.random() * 15);
  }
}

/** Like `shareLock`, but gives up after blocking the thread for `blockMs`. */
export function tryShareLock(file: string, blockMs: number): Lock | undefined {
  return attempt(file, 'BEGIN; SELECT count(*) FROM sqlite_schema', blockMs);
}

/** Joins any number of holders of a lock, whom `isHeld` can see. */
export function shareLock(file: string): Lock {
  const lock = tryShareLock(file, 5000);
  if (!lock) throw new Error(`${file} stays locked by another process`);
  return lock;
}

/** Whether any live process, this one included, holds the lock. */
export function isHeld(file: string): boolean {
  const lock = tryLock(file);
  lock?.release();
  return !lock;
}
