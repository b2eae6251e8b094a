import { type Compilable, CompiledQuery, Kysely } from 'kysely';
import { EvercrewError } from '../protocol/errors.ts';
import type { Limits } from '../protocol/limits.ts';
import type { Access, Backend } from './backend.ts';
import { Changes, type Topic } from './changes.ts';
import type { Drafts } from './drafts.ts';
import { migrate } from './migrations.ts';
import type { Tables } from './tables.ts';

export type Db = Kysely<Tables>;

/** One transaction. Its body awaits nothing but queries: others wait for it. */
export interface Reading {
  db: Db;
  now: number;
  drafts: Drafts;
}

export interface Tx extends Reading {
  limits: Limits;
  /** Announces topics once the transaction has committed. */
  announce(...topics: Topic[]): void;
}

const COMMIT = CompiledQuery.raw('commit');
const ROLLBACK = CompiledQuery.raw('rollback');

const SAVEPOINT = CompiledQuery.raw('savepoint part');
const RELEASE = CompiledQuery.raw('release savepoint part');
const UNDO = CompiledQuery.raw('rollback to savepoint part');

/** Runs part of a transaction. If it throws, its writes are undone and the rest can go on. */
export async function undoable<T>({ db }: Tx, part: () => Promise<T>): Promise<T> {
  await db.executeQuery(SAVEPOINT);
  try {
    return await part();
  } catch (error) {
    await db.executeQuery(UNDO).catch(() => {});
    throw error;
  } finally {
    await db.executeQuery(RELEASE).catch(() => {});
  }
}

/** Whether an error is about what was asked, rather than a bug or trouble with the store. */
export function isRefusal(error: unknown): error is EvercrewError {
  return error instanceof EvercrewError && error.code !== 'UNAVAILABLE';
}

export class Store {
  readonly changes = new Changes();
  readonly drafts: Drafts = new Map();
  readonly limits: Limits;
  readonly #backend: Backend;
  readonly #db: Db;
  readonly #transactions = new Set<Promise<unknown>>();
  #unwatch?: () => void;
  #closed = false;

  private constructor(backend: Backend, limits: Limits) {
    this.#backend = backend;
    this.#db = new Kysely({ dialect: backend.dialect });
    this.limits = limits;
  }

  static async open(backend: Backend, limits: Limits): Promise<Store> {
    const store = new Store(backend, limits);
    try {
      await store.write(({ db }) => migrate(db, backend.serial));
    } catch (error) {
      await store.close();
      throw error;
    }
    store.#unwatch = backend.watch?.(() => store.changes.announce(undefined));
    return store;
  }

  read<T>(body: (reading: Reading) => Promise<T>): Promise<T> {
    return this.#transact('read', body);
  }

  write<T>(body: (tx: Tx) => Promise<T>): Promise<T> {
    return this.#transact('write', body);
  }

  /** For what can be lost without harm if the machine goes down. */
  writeUnsynced<T>(body: (tx: Tx) => Promise<T>): Promise<T> {
    return this.#transact('unsynced', body);
  }

  /** For `process.on('exit')`. It does nothing where the database cannot be reached without yielding. */
  writeNow(queries: (db: Db) => Compilable[]): void {
    if (!this.#closed) this.#backend.writeNow?.(queries(this.#db));
  }

  /** Resolves with the probe's first result other than `undefined`, and rejects if the signal aborts first. */
  async until<T>(
    topics: Topic[],
    probe: (reading: Reading) => Promise<T | undefined>,
    signal?: AbortSignal,
  ): Promise<T> {
    for await (const _ of this.changes.watch(topics, signal)) {
      const found = await this.read(probe);
      if (found !== undefined) return found;
    }
    throw signal?.reason ?? this.changes.ending;
  }

  /** Clears the traces of deleted rows from the database's files. */
  scrub(): Promise<void> {
    return this.#db.connection().execute(async () => this.#backend.scrub?.());
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.#unwatch?.();
    await Promise.allSettled(this.#transactions);
    await this.#db.destroy();
  }

  async #transact<T>(access: Access, body: (tx: Tx) => Promise<T>): Promise<T> {
    if (this.#closed) throw new EvercrewError('UNAVAILABLE', 'The store is closed.');
    const topics = new Set<Topic>();
    const announce = (...more: Topic[]) => {
      for (const topic of more) topics.add(topic);
    };
    const transaction = this.#db.connection().execute(async (db) => {
      await this.#backend.begin(db, access);
      try {
        const result = await body({ db, now: Date.now(), drafts: this.drafts, limits: this.limits, announce });
        await db.executeQuery(COMMIT);
        return result;
      } catch (error) {
        // After some failures SQLite has rolled back by itself.
        await db.executeQuery(ROLLBACK).catch(() => {});
        throw error;
      }
    });
    this.#transactions.add(transaction);
    const result = await transaction.finally(() => this.#transactions.delete(transaction));
    for (const topic of topics) this.changes.announce(topic);
    return result;
  }
}
