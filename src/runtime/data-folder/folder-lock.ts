/** Programs that use a data folder's store share one lock. A backup or a restore takes it exclusively. */
import { mkdirSync, realpathSync } from 'node:fs';
import { join } from 'node:path';
import { EvercrewError, messageOf } from '../../protocol/errors.ts';
import { isHeld, type Lock, tryShareLock, waitForLock } from '../embedded/lock.ts';
import { isRunning, stopProcess } from '../embedded/process.ts';
import { readRecord } from '../embedded/record.ts';
import { makeDataFolder } from './data-folder.ts';
import { announcedServer } from './server-record.ts';
import { finishSwap, isSwapping } from './swap.ts';

/** Long enough for a program that is just exiting, or only testing the lock. */
const WAIT_MS = 500;

const lockFile = (dataDir: string) => join(realpathSync(dataDir), 'store.lock');

/** Held for as long as the store is open. A restore that was cut off is finished first. */
export async function shareFolder(dataDir: string): Promise<Lock> {
  makeDataFolder(dataDir);
  const share = withClearErrors(dataDir, () => tryShareLock(lockFile(dataDir), WAIT_MS));
  if (!share) {
    throw new EvercrewError('SETUP', `A backup or a restore of ${dataDir} is under way. Try again when it has ended.`);
  }
  if (!isSwapping(dataDir)) return share;
  share.release();
  const alone = await waitForLock(lockFile(dataDir), WAIT_MS);
  try {
    if (alone) withClearErrors(dataDir, () => finishSwap(dataDir));
  } finally {
    alone?.release();
  }
  return shareFolder(dataDir);
}

/** Does the work while nothing runs on the folder and nothing can start. A leftover Temporal server is stopped first. */
export async function withExclusiveFolder<T>(dataDir: string, work: () => Promise<T>): Promise<T> {
  makeDataFolder(dataDir);
  const locks: Lock[] = [];
  const take = async (file: string) => {
    const lock = await waitForLock(file, WAIT_MS);
    if (!lock) throw inUse(dataDir);
    locks.push(lock);
  };
  try {
    await take(lockFile(dataDir));
    const temporal = join(realpathSync(dataDir), 'temporal');
    mkdirSync(temporal, { recursive: true, mode: 0o700 });
    // A program whose store is Postgres holds only these.
    await take(join(temporal, 'control.lock'));
    if (isHeld(join(temporal, 'holders.lock'))) throw inUse(dataDir);

    const leftover = readRecord(temporal);
    if (leftover) await stopProcess(leftover);
    if (leftover && isRunning(leftover)) {
      throw new EvercrewError(
        'SETUP',
        `An earlier Temporal server, process ${leftover.pid}, still has ${temporal} open. End it and try again.`,
      );
    }
    finishSwap(dataDir);
    return await work();
  } finally {
    for (const lock of locks) lock.release();
  }
}

function inUse(dataDir: string): EvercrewError {
  const url = announcedServer(dataDir);
  const user = url ? `the server at ${url}` : 'a chat, a script, or another backup or restore';
  return new EvercrewError('CONFLICT', `${dataDir} is in use by ${user}. Stop that, and try again.`);
}

function withClearErrors<T>(dataDir: string, action: () => T): T {
  try {
    return action();
  } catch (cause) {
    const advice = 'Name a writable folder with EVERCREW_DATA or --data.';
    throw new EvercrewError('SETUP', `Cannot use the data folder ${dataDir}: ${messageOf(cause)}. ${advice}`, {
      cause,
    });
  }
}
