import { AsyncResource } from 'node:async_hooks';
import { setImmediate } from 'node:timers/promises';
import { CompiledQuery, type Kysely } from 'kysely';
import type { Access } from './backend.ts';
import type { Tables } from './tables.ts';

type Body<T> = (db: Kysely<Tables>) => Promise<T>;

interface Group {
  bodies: Body<unknown>[];
  outcomes: Promise<PromiseSettledResult<unknown>[]>;
}

/** Readers wait for a whole group. */
const MAX_WRITES = 32;
/** One turn syncs this often in a round of the event loop. More than that means that there is something to share. */
const LONE_SYNCS = 2;
const BUSY_MS = 500;

const SAVEPOINT = CompiledQuery.raw('savepoint member');
const RELEASE = CompiledQuery.raw('release savepoint member');
const UNDO = CompiledQuery.raw('rollback to savepoint member');

/**
 * On SQLite, a sync blocks the process and takes longer than most writes. So while the process is busy, the synced writes
 * of one round of the event loop share a transaction. Each still succeeds or fails alone, and nobody sees or hears of any
 * before all are on disk.
 */
export class GroupCommit {
  readonly #transact: <T>(access: Access, body: Body<T>) => Promise<T>;
  #open?: Group;
  #syncs = 0;
  #busyUntil = 0;

  constructor(transact: <T>(access: Access, body: Body<T>) => Promise<T>) {
    this.#transact = transact;
  }

  async write<T>(access: Access, body: Body<T>): Promise<T> {
    const isWorthWaiting = access === 'write' && this.#countSync();
    // Any other write joins only so as not to pass those that were asked for before it.
    if (!isWorthWaiting && !this.#open) return this.#transact(access, body);
    const group = this.#open && this.#open.bodies.length < MAX_WRITES ? this.#open : this.#openGroup();
    // A body reads the span of its caller.
    const place = group.bodies.push(AsyncResource.bind(body)) - 1;
    const outcome = (await group.outcomes)[place] as PromiseSettledResult<T>;
    if (outcome.status === 'rejected') throw outcome.reason;
    return outcome.value;
  }

  /** Returns whether the process is busy. */
  #countSync(): boolean {
    if (++this.#syncs === 1) void setImmediate().then(() => (this.#syncs = 0));
    if (this.#syncs > LONE_SYNCS) this.#busyUntil = performance.now() + BUSY_MS;
    return performance.now() < this.#busyUntil;
  }

  #openGroup(): Group {
    const bodies: Body<unknown>[] = [];
    const outcomes = setImmediate().then(() => {
      if (this.#open?.bodies === bodies) this.#open = undefined;
      return this.#transact('write', (db) => runEach(db, bodies));
    });
    this.#open = { bodies, outcomes };
    return this.#open;
  }
}

async function runEach(db: Kysely<Tables>, bodies: Body<unknown>[]): Promise<PromiseSettledResult<unknown>[]> {
  const [only] = bodies;
  if (only && bodies.length === 1) return [{ status: 'fulfilled', value: await only(db) }];
  const outcomes: PromiseSettledResult<unknown>[] = [];
  for (const body of bodies) {
    await db.executeQuery(SAVEPOINT);
    try {
      outcomes.push({ status: 'fulfilled', value: await body(db) });
    } catch (reason) {
      // This fails if SQLite has rolled the whole group back, as it may when the disk is full.
      await db.executeQuery(UNDO).catch(() => Promise.reject(reason));
      outcomes.push({ status: 'rejected', reason });
    }
    await db.executeQuery(RELEASE);
  }
  return outcomes;
}
