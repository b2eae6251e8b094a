/** The watchdog's own thread. It loads a database driver only when it first has something to write. */
import { parentPort, workerData } from 'node:worker_threads';
import { coalesced } from '../../common/timing.ts';
import { RENEWAL_MS, renewLease } from '../../core/leases/leases.ts';
import { createLog } from '../../core/telemetry/log.ts';
import type { Db } from '../../store/store.ts';
import type { Blame } from '../../store/tables.ts';
import { storeFile } from '../data-folder/data-folder.ts';
import { blameRecordsAt } from './blame-records.ts';
import { CELL, TICK_MS, type WatchdogData, type WatchdogMessage } from './watchdog-protocol.ts';

/** The event loop counts as blocked after this long, and the block is logged. */
const BLOCKED_MS = 2000;
/** How long the lease outlasts a block that is no skill's doing. */
const MAX_OTHER_BLOCK_MS = 60_000;
/** How long the main thread has to renew the lease before this one does. */
const OVERDUE_MS = 1.5 * RENEWAL_MS;

const { lease, place, logLevel, shared } = workerData as WatchdogData;
const blames = blameRecordsAt(place);
const calls = new Map<number, Extract<WatchdogMessage, { kind: 'start' }>>();
const loggedBlocks = new Set<number>();
/** For how much of the current block each call's code has been running. Code of no call has the id 0. */
const heldMs = new Map<number, number>();
const sinceTick = unchangedFor(CELL.ticks);
const sinceRenewal = unchangedFor(CELL.renewals);

/** The ids of the suspect whose code runs, and of the call that has blocked past its timeout. */
let suspect = 0;
let timedOut = 0;
let renewedAt = 0;
let opened: Promise<Db> | undefined;

const renew = coalesced(() => withDb((db) => renewLease(db, lease)));
const saveBlame = coalesced(() => {
  const blame = currentBlame();
  return withDb((db) => (blame ? blames.save(db, lease, blame) : blames.remove(db, lease)));
});
const ticker = setInterval(check, TICK_MS);

parentPort?.on('message', async (message: WatchdogMessage) => {
  if (message.kind === 'start') calls.set(message.id, message);
  if (message.kind === 'end') calls.delete(message.id);
  if (message.kind === 'blame') {
    suspect = message.id;
    await saveBlame();
    Atomics.add(shared, CELL.blames, 1);
    Atomics.notify(shared, CELL.blames);
  }
  if (message.kind === 'close') {
    clearInterval(ticker);
    calls.clear();
    if (opened) await saveBlame().then(() => withDb((db) => db.destroy()));
    parentPort?.close();
  }
});

function check(): void {
  const [blockedMs, unrenewedMs] = [sinceTick(), sinceRenewal()];
  const running = Atomics.load(shared, CELL.running);
  if (blockedMs === 0) {
    heldMs.clear();
    loggedBlocks.clear();
  } else {
    heldMs.set(running, (heldMs.get(running) ?? 0) + TICK_MS);
  }
  // When a block ends, the calls that waited for it run before the main thread's next tick. They have blocked nothing.
  const isBlocking = blockedMs >= BLOCKED_MS && (heldMs.get(running) ?? 0) >= BLOCKED_MS / 2;
  const blocker = isBlocking ? calls.get(running) : undefined;
  if (isBlocking) logBlock(blocker?.id ?? 0, blocker?.call.skill);

  const overrun = blocker && Date.now() > blocker.deadline ? blocker.id : 0;
  if (overrun !== timedOut) {
    timedOut = overrun;
    void saveBlame();
  }
  const isHopeless = blocker ? overrun !== 0 : blockedMs > MAX_OTHER_BLOCK_MS;
  if (isHopeless || unrenewedMs < OVERDUE_MS || performance.now() - renewedAt < RENEWAL_MS / 2) return;
  renewedAt = performance.now();
  void renew();
}

/** Counts this thread's own ticks rather than time, so that a process that was frozen whole has not been blocked. */
function unchangedFor(cell: number): () => number {
  let last = 0;
  let ms = 0;
  return () => {
    const value = Atomics.load(shared, cell);
    ms = value === last ? ms + TICK_MS : 0;
    last = value;
    return ms;
  };
}

function logBlock(id: number, skill?: string): void {
  if (loggedBlocks.has(id)) return;
  loggedBlocks.add(id);
  void createLog(logLevel).then((log) => {
    if (skill) log.warn({ skill }, 'A skill is blocking the event loop, so nothing else in this process can run');
    else log.info({}, 'The event loop is blocked');
  });
}

function currentBlame(): Blame | undefined {
  const call = calls.get(timedOut || suspect)?.call;
  const error = timedOut ? call?.timeoutError : call?.crashError;
  return call && error ? { call: call.key, skill: call.skill, error } : undefined;
}

/** It never rejects. The main thread reports an outage of the store, and the next write here tries again. */
async function withDb(use: (db: Db) => Promise<unknown>): Promise<void> {
  opened ??= openDb();
  const db = await opened.catch(() => {
    opened = undefined;
  });
  if (db) await use(db).catch(() => {});
}

async function openDb(): Promise<Db> {
  const { Kysely } = await import('kysely');
  const { dialect } = place.databaseUrl
    ? await (await import('../../store/postgres.ts')).openPostgres(place.databaseUrl)
    : await (await import('../../store/sqlite.ts')).openSqlite(storeFile(place.dataDir), undefined, TICK_MS / 2);
  return new Kysely({ dialect });
}
