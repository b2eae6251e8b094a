import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Compilable, CompiledQuery, Kysely } from 'kysely';
import { DEFAULT_PREFIX, type Deployment } from '../protocol/deployment.ts';
import { EvercrewError } from '../protocol/errors.ts';
import type { Limits } from '../protocol/limits.ts';
import type { Access, Backend } from './backend.ts';
import { Changes, type Topic } from './changes.ts';
import type { Drafts } from './drafts.ts';
import { type Fact, Facts } from './facts.ts';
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
  deployment: Deployment;
  /** Announces topics once the transaction has committed. */
  announce(...topics: Topic[]): void;
  /** Passes a fact to logs, metrics and spans once the transaction has committed. */
  tell(fact: Fact): void;
  told: Fact[];
}

const RETRY_MS = 250;
/** How long a refused write counts as a sign that the next will be refused too. */
const TROUBLE_MS = 2000;

const ROLLBACK = CompiledQuery.raw('rollback');

const SAVEPOINT = CompiledQuery.raw('savepoint part');
const RELEASE = CompiledQuery.raw('release savepoint part');
const UNDO = CompiledQuery.raw('rollback to savepoint part');

/** Runs part of a transaction. If it throws, its writes are undone and the rest can go on. */
export async function undoable<T>({ db, told }: Tx, part: () => Promise<T>): Promise<T> {
  const toldBefore = told.length;
  await db.executeQuery(SAVEPOINT);
  try {
    return await part();
  } catch (error) {
    told.length = toldBefore;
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

export function isOutage(error: unknown): error is EvercrewError {
  return error instanceof EvercrewError && error.code === 'UNAVAILABLE';
}

/** What all views of a store share. */
interface Core {
  backend: Backend;
  db: Db;
  changes: Changes;
  facts: Facts;
  drafts: Drafts;
  limits: Limits;
  deployment: Deployment;
  transactions: Set<Promise<unknown>>;
  /** The last writer in line. Waiting here rather than in the database leaves its connections to the readers. */
  lastWriter: Promise<unknown>;
  failedWrite?: { at: number; error: EvercrewError };
  unwatch?: () => void;
  isClosed: boolean;
}

export class Store {
  readonly changes: Changes;
  readonly drafts: Drafts;
  readonly limits: Limits;
  readonly #core: Core;
  readonly #patience?: { signal?: AbortSignal };

  private constructor(core: Core, patience?: { signal?: AbortSignal }) {
    this.#core = core;
    this.#patience = patience;
    this.changes = core.changes;
    this.drafts = core.drafts;
    this.limits = core.limits;
  }

  /** `prefix` is given to a store that has had no work, and has never run with a Temporal. */
  static async open(backend: Backend, limits: Limits, prefix?: string): Promise<Store> {
    const core: Core = {
      backend,
      db: new Kysely({ dialect: backend.dialect }),
      changes: new Changes(),
      facts: new Facts(),
      drafts: new Map(),
      limits,
      deployment: { id: randomBytes(4).toString('hex'), prefix: prefix ?? DEFAULT_PREFIX },
      transactions: new Set(),
      lastWriter: Promise.resolve(),
      isClosed: false,
    };
    const store = new Store(core);
    try {
      core.deployment = await store.write(async ({ db }) => {
        await migrate(db, backend.serial);
        if (prefix !== undefined && !(await db.selectFrom('threads').select('n').limit(1).executeTakeFirst()))
          await db.updateTable('deployment').set({ prefix }).where('namespace_id', 'is', null).execute();
        const found = await db.selectFrom('deployment').select(['id', 'prefix']).executeTakeFirst();
        if (!found) await db.insertInto('deployment').values(core.deployment).execute();
        return found ?? core.deployment;
      });
    } catch (error) {
      await store.close();
      throw error;
    }
    core.unwatch = backend.watch((topic) => core.changes.announce(topic, true));
    return store;
  }

  get deployment(): Deployment {
    return this.#core.deployment;
  }

  get facts(): Facts {
    return this.#core.facts;
  }

  get isNetworked(): boolean {
    return this.#core.backend.isNetworked;
  }

  /**
   * A view whose transactions are tried again while the database is away or full, until the signal aborts or the store
   * ends. A commit can take effect and still fail to say so, so its writes must be harmless to repeat.
   */
  retrying(signal?: AbortSignal): Store {
    return new Store(this.#core, { signal });
  }

  /** Throws if the database cannot be read, or has just refused a write. */
  async assertUp(): Promise<void> {
    await this.read(({ db }) => db.selectFrom('deployment').select('id').execute());
    const { failedWrite } = this.#core;
    if (failedWrite && Date.now() - failedWrite.at < TROUBLE_MS) throw failedWrite.error;
  }

  read<T>(body: (reading: Reading) => Promise<T>): Promise<T> {
    return this.#retryWhileUnavailable('read', body);
  }

  write<T>(body: (tx: Tx) => Promise<T>): Promise<T> {
    return this.#retryWhileUnavailable('write', body);
  }

  /** For what can be lost without harm if the machine goes down. */
  writeUnsynced<T>(body: (tx: Tx) => Promise<T>): Promise<T> {
    return this.#retryWhileUnavailable('unsynced', body);
  }

  /** Likewise, for one statement on one row, on which no other writer's decision rests. It is never tried again. */
  writeLoose<T>(body: (tx: Tx) => Promise<T>): Promise<T> {
    return this.#start('loose', body);
  }

  /** For `process.on('exit')`. It does nothing where the database cannot be reached without yielding. */
  writeNow(queries: (db: Db) => Compilable[]): void {
    const { isClosed, backend, db } = this.#core;
    if (!isClosed) backend.writeNow?.(queries(db));
  }

  /** Resolves with the probe's first result other than `undefined`, and rejects if the signal aborts first. */
  async until<T>(
    topics: Topic[],
    probe: (reading: Reading) => Promise<T | undefined>,
    signal?: AbortSignal,
  ): Promise<T> {
    const retrying = this.retrying(signal);
    for await (const _ of this.changes.watch(topics, signal)) {
      const found = await retrying.read(probe);
      if (found !== undefined) return found;
    }
    throw signal?.reason ?? this.changes.ending;
  }

  /** Clears the traces of deleted rows from the database's files. */
  async scrub(): Promise<void> {
    const { backend, db } = this.#core;
    if (backend.scrub) await db.connection().execute(async () => backend.scrub?.());
  }

  async close(): Promise<void> {
    const core = this.#core;
    core.isClosed = true;
    core.unwatch?.();
    await Promise.allSettled(core.transactions);
    await core.db.destroy();
  }

  async #retryWhileUnavailable<T>(access: Access, body: (tx: Tx) => Promise<T>): Promise<T> {
    for (;;) {
      try {
        return await this.#start(access, body);
      } catch (error) {
        if (!this.#patience || !isOutage(error) || this.#core.isClosed || this.changes.ending) throw error;
        const { signal } = this.#patience;
        await sleep(RETRY_MS, undefined, { signal }).catch(() => signal?.throwIfAborted());
      }
    }
  }

  async #start<T>(access: Access, body: (tx: Tx) => Promise<T>): Promise<T> {
    const core = this.#core;
    if (core.isClosed) throw new EvercrewError('UNAVAILABLE', 'The store is closed.');
    const topics = new Set<Topic>();
    const run = () => this.#transact(access, body, topics);
    const isInLine = core.backend.isNetworked && (access === 'write' || access === 'unsynced');
    const transaction = isInLine ? core.lastWriter.then(run) : run();
    if (isInLine) core.lastWriter = transaction.catch(() => {});
    core.transactions.add(transaction);
    try {
      const result = await transaction;
      for (const topic of topics) this.changes.announce(topic);
      return result;
    } catch (error) {
      if (access !== 'read' && isOutage(error)) core.failedWrite = { at: Date.now(), error };
      throw error;
    } finally {
      core.transactions.delete(transaction);
    }
  }

  #transact<T>(access: Access, body: (tx: Tx) => Promise<T>, topics: Set<Topic>): Promise<T> {
    const { backend, drafts, limits, deployment } = this.#core;
    const announce = (...more: Topic[]) => {
      for (const topic of more) topics.add(topic);
    };
    const told: Fact[] = [];
    const tell = (fact: Fact) => void told.push(fact);
    return this.#core.db.connection().execute(async (db) => {
      try {
        await backend.begin(db, access);
        const result = await body({ db, now: Date.now(), drafts, limits, deployment, announce, tell, told });
        await backend.commit(db, [...topics]);
        for (const fact of told) this.facts.tell(fact);
        return result;
      } catch (error) {
        // After some failures the database has rolled back by itself.
        await db.executeQuery(ROLLBACK).catch(() => {});
        throw error;
      }
    });
  }
}
