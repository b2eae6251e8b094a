import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Compilable, CompiledQuery, type Kysely } from 'kysely';
import { DEFAULT_PREFIX, type Deployment } from '../protocol/deployment.ts';
import { EvercrewError } from '../protocol/errors.ts';
import type { Limits } from '../protocol/limits.ts';
import type { Access, Backend } from './backend.ts';
import { Changes, type Topic } from './changes.ts';
import { Connections } from './connections.ts';
import type { Drafts } from './drafts.ts';
import { type Fact, Facts } from './facts.ts';
import { GroupCommit } from './group-commit.ts';
import { type Intake, OPEN_INTAKE } from './intake.ts';
import { migrate } from './migrations.ts';
import { OutOfScope, type Reach, type Scope, ScopedReach, WHOLE_STORE } from './scope.ts';
import type { Tables } from './tables.ts';
import { WriterQueue } from './writer-queue.ts';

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
  reach: Reach;
  intake: Intake;
  /** The names of the events that this process queues for its webhook. */
  webhookEvents: ReadonlySet<string>;
  /** Announces topics once the transaction has committed. */
  announce(...topics: Topic[]): void;
  /** Passes a fact to logs, metrics and spans once the transaction has committed. */
  publishFact(fact: Fact): void;
  pendingFacts: Fact[];
}

const RETRY_MS = 250;
/** How long a refused write counts as a sign that the next will be refused too. */
const FAILED_WRITE_MS = 2000;

const ROLLBACK = CompiledQuery.raw('rollback');

const SAVEPOINT = CompiledQuery.raw('savepoint part');
const RELEASE = CompiledQuery.raw('release savepoint part');
const UNDO = CompiledQuery.raw('rollback to savepoint part');

/**
 * Runs part of a transaction. If it throws, its writes are undone and the rest can go on. Postgres then drops the locks
 * that the part took, so a scoped write must take those beforehand.
 */
export async function undoable<T>({ db, pendingFacts }: Tx, part: () => Promise<T>): Promise<T> {
  const factsBefore = pendingFacts.length;
  await db.executeQuery(SAVEPOINT);
  try {
    return await part();
  } catch (error) {
    pendingFacts.length = factsBefore;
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
interface SharedState {
  backend: Backend;
  connections: Connections;
  changes: Changes;
  facts: Facts;
  drafts: Drafts;
  limits: Limits;
  deployment: Deployment;
  webhookEvents: Set<string>;
  transactions: Set<Promise<unknown>>;
  intake: Intake;
  /** Where writers run side by side, and where they do not. */
  writers?: WriterQueue;
  groups?: GroupCommit;
  failedWrite?: { at: number; error: EvercrewError };
  unwatch?: () => void;
  isClosed: boolean;
}

interface View {
  retry?: { signal?: AbortSignal };
  scope?: Scope;
}

export class Store {
  readonly changes: Changes;
  readonly drafts: Drafts;
  readonly limits: Limits;
  readonly #shared: SharedState;
  readonly #view: View;

  private constructor(shared: SharedState, view: View = {}) {
    this.#shared = shared;
    this.#view = view;
    this.changes = shared.changes;
    this.drafts = shared.drafts;
    this.limits = shared.limits;
  }

  /** `prefix` is given to a store that has had no work, and has never run with a Temporal. */
  static async open(backend: Backend, limits: Limits, prefix?: string): Promise<Store> {
    const connections = await Connections.open(backend);
    const shared: SharedState = {
      backend,
      connections,
      changes: new Changes(),
      facts: new Facts(),
      drafts: new Map(),
      limits,
      deployment: { id: randomBytes(4).toString('hex'), prefix: prefix ?? DEFAULT_PREFIX },
      webhookEvents: new Set(),
      transactions: new Set(),
      intake: OPEN_INTAKE,
      writers: backend.scopes && new WriterQueue(backend.scopes.maxWriters),
      groups: backend.scopes ? undefined : new GroupCommit((access, body) => transact(shared, access, body)),
      isClosed: false,
    };
    const store = new Store(shared);
    try {
      shared.deployment = await store.write(async ({ db }) => {
        await migrate(db, backend.serial);
        if (prefix !== undefined && !(await db.selectFrom('threads').select('n').limit(1).executeTakeFirst()))
          await db.updateTable('deployment').set({ prefix }).where('namespace_id', 'is', null).execute();
        const found = await db.selectFrom('deployment').select(['id', 'prefix']).executeTakeFirst();
        if (!found) await db.insertInto('deployment').values(shared.deployment).execute();
        return found ?? shared.deployment;
      });
    } catch (error) {
      await store.close();
      throw error;
    }
    shared.unwatch = backend.watch((topic) => shared.changes.announce(topic, true));
    return store;
  }

  get deployment(): Deployment {
    return this.#shared.deployment;
  }

  get facts(): Facts {
    return this.#shared.facts;
  }

  get webhookEvents(): Set<string> {
    return this.#shared.webhookEvents;
  }

  set intake(intake: Intake) {
    this.#shared.intake = intake;
  }

  get isNetworked(): boolean {
    return this.#shared.backend.isNetworked;
  }

  /**
   * A view whose transactions are tried again while the database is unavailable or full, until the signal aborts or the
   * store ends. A commit can take effect and still fail to say so, so its writes must be harmless to repeat.
   */
  retrying(signal?: AbortSignal): Store {
    return new Store(this.#shared, { ...this.#view, retry: { signal } });
  }

  /**
   * A view whose writes lock only their scope, and so run beside those of other scopes where the database allows. They
   * must change nothing else, except through `tx.reach`. Any other write has the whole store to itself.
   */
  scopedTo(scope: Scope | undefined): Store {
    return new Store(this.#shared, { ...this.#view, scope });
  }

  /** Throws if the database cannot be read, or has just refused a write. */
  async assertUp(): Promise<void> {
    await this.read(({ db }) => db.selectFrom('deployment').select('id').execute());
    const { failedWrite } = this.#shared;
    if (failedWrite && Date.now() - failedWrite.at < FAILED_WRITE_MS) throw failedWrite.error;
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
  writeUnlocked<T>(body: (tx: Tx) => Promise<T>): Promise<T> {
    return this.#start('loose', body);
  }

  /** For `process.on('exit')`. It does nothing where the database cannot be reached without yielding. */
  writeNow(queries: (db: Db) => Compilable[]): void {
    const { isClosed, backend, connections } = this.#shared;
    if (!isClosed) backend.writeNow?.(queries(connections.builder));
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
    const { backend, connections } = this.#shared;
    if (backend.scrub) await connections.use(async () => backend.scrub?.());
  }

  async close(): Promise<void> {
    const shared = this.#shared;
    shared.isClosed = true;
    shared.unwatch?.();
    await Promise.allSettled(shared.transactions);
    await shared.connections.close();
  }

  async #retryWhileUnavailable<T>(access: Access, body: (tx: Tx) => Promise<T>): Promise<T> {
    const { retry } = this.#view;
    for (let scope = access === 'read' ? undefined : this.#view.scope; ; ) {
      try {
        return await this.#start(access, body, scope);
      } catch (error) {
        if (error instanceof OutOfScope) {
          scope = undefined;
          continue;
        }
        if (!retry || !isOutage(error) || this.#shared.isClosed || this.changes.ending) throw error;
        const { signal } = retry;
        await sleep(RETRY_MS, undefined, { signal }).catch(() => signal?.throwIfAborted());
      }
    }
  }

  async #start<T>(access: Access, body: (tx: Tx) => Promise<T>, scope?: Scope): Promise<T> {
    const shared = this.#shared;
    if (shared.isClosed) throw new EvercrewError('UNAVAILABLE', 'The store is closed.');
    const { drafts, limits, deployment, webhookEvents, intake, writers, groups } = shared;
    const topics = new Set<Topic>();
    const pendingFacts: Fact[] = [];
    const announce = (...more: Topic[]) => {
      for (const topic of more) topics.add(topic);
    };
    const publishFact = (fact: Fact) => void pendingFacts.push(fact);
    const run = (db: Db, reach = WHOLE_STORE) =>
      body({
        db,
        now: Date.now(),
        drafts,
        limits,
        deployment,
        reach,
        intake,
        webhookEvents,
        announce,
        publishFact,
        pendingFacts,
      });
    const alone = () => transact(shared, access, run, topics, scope);
    let transaction: Promise<T>;
    if (groups && access !== 'read') transaction = groups.write(access, run);
    else transaction = writers && (access === 'write' || access === 'unsynced') ? writers.run(scope, alone) : alone();
    shared.transactions.add(transaction);
    try {
      const result = await transaction;
      for (const fact of pendingFacts) this.facts.publishFact(fact);
      for (const topic of topics) this.changes.announce(topic);
      return result;
    } catch (error) {
      if (access !== 'read' && isOutage(error)) shared.failedWrite = { at: Date.now(), error };
      throw error;
    } finally {
      shared.transactions.delete(transaction);
    }
  }
}

/** `topics` are those that the body announces, for the database to tell other processes of. */
function transact<T>(
  { backend, connections }: SharedState,
  access: Access,
  body: (db: Db, reach?: Reach) => Promise<T>,
  topics: Iterable<Topic> = [],
  scope?: Scope,
): Promise<T> {
  return connections.use(async (db) => {
    try {
      const scoped = await begin(backend, db, access, scope);
      const result = await body(db, scoped);
      if (scoped) await scoped.finish();
      await backend.commit(db, access, [...topics]);
      return result;
    } catch (error) {
      // After some failures the database has rolled back by itself.
      await db.executeQuery(ROLLBACK).catch(() => {});
      throw error;
    }
  });
}

async function begin(backend: Backend, db: Db, access: Access, scope?: Scope): Promise<ScopedReach | undefined> {
  const { scopes } = backend;
  if (!scopes || !scope) return void (await backend.begin(db, access));
  // The thread might be made before the write looks for it, and would then be changed without its lock.
  if (!(await scopes.begin(db, access, scope))) throw new OutOfScope();
  return new ScopedReach((name) => scopes.lock(db, name));
}
