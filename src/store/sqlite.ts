import { setTimeout as sleep } from 'node:timers/promises';
import { DatabaseSync, type DatabaseSyncInstance } from '@photostructure/sqlite';
import { SqliteDialect, type SqliteStatement } from 'kysely';
import { EvercrewError, messageOf, rootCause } from '../protocol/errors.ts';
import type { Backend } from './backend.ts';

const BUSY_TIMEOUT_MS = 10_000;
const POLL_MS = 50;
const MAX_CACHED_STATEMENTS = 500;

/** On macOS, a plain sync leaves the data in the disk's cache, where a power cut loses it. Elsewhere this does nothing. */
export const FULL_SYNC = 'pragma fullfsync = on';

const BUSY = 5;
const IO_ERROR = 10;
/** Busy, read-only, I/O error, corrupt, full, cannot open: trouble with the file, not with the query. */
const FILE_TROUBLE = [BUSY, 8, IO_ERROR, 11, 13, 14];

/** `blockMs` is how long a write outside any transaction may block its thread while it waits for the lock. */
export async function openSqlite(file: string, onClose?: () => void, blockMs = BUSY_TIMEOUT_MS): Promise<Backend> {
  const db = await connect(file, blockMs);
  const statements = new Map<string, SqliteStatement>();
  const prepare = (sql: string) => {
    if (statements.size > MAX_CACHED_STATEMENTS) statements.clear();
    const statement = statements.get(sql) ?? adapt(db, sql);
    statements.set(sql, statement);
    return statement;
  };
  const exec = (sql: string) => withClearErrors(() => db.exec(sql));
  const close = () => {
    db.close();
    onClose?.();
  };
  const scrub = () => {
    if (!db.isTransaction) exec('pragma wal_checkpoint(truncate)');
  };

  return {
    dialect: new SqliteDialect({ database: { prepare, close } }),
    serial: 'integer primary key autoincrement',
    isNetworked: false,
    async begin(_connection, access) {
      if (access === 'read') prepare('begin').run([]);
      else await beginWriting(db, access === 'write' ? 'full' : 'normal');
    },
    commit: async () => prepare('commit').run([]),
    watch(onChange) {
      const read = () => JSON.stringify(prepare('pragma data_version').all([]));
      let version = read();
      const timer = setInterval(() => {
        const before = version;
        try {
          version = read();
        } catch {
          // Whoever needs the store next reports what is wrong with it.
        }
        if (version !== before) onChange(undefined);
      }, POLL_MS).unref();
      return () => clearInterval(timer);
    },
    scrub,
    writeNow(queries) {
      if (db.isTransaction) exec('rollback');
      exec('begin immediate');
      for (const { sql, parameters } of queries.map((query) => query.compile())) prepare(sql).run(parameters);
      exec('commit');
      scrub();
    },
  };
}

/** SQLite waits for a lock by blocking the thread, so it is let wait only briefly, and is then asked again. */
async function beginWriting(db: DatabaseSyncInstance, synchronous: 'full' | 'normal'): Promise<void> {
  const begin = `pragma synchronous = ${synchronous}; pragma busy_timeout = ${POLL_MS}; begin immediate`;
  for (const deadline = Date.now() + BUSY_TIMEOUT_MS; ; await sleep(1)) {
    try {
      return withClearErrors(() => db.exec(begin));
    } catch (error) {
      if (codeOf(rootCause(error)) !== BUSY || Date.now() >= deadline) throw error;
    } finally {
      db.exec(`pragma busy_timeout = ${BUSY_TIMEOUT_MS}`);
    }
  }
}

async function connect(file: string, blockMs: number): Promise<DatabaseSyncInstance> {
  for (const deadline = Date.now() + BUSY_TIMEOUT_MS; ; await sleep(20)) {
    let db: DatabaseSyncInstance | undefined;
    try {
      db = new DatabaseSync(file, { timeout: blockMs });
      db.exec(`${FULL_SYNC}; pragma journal_mode = wal; pragma foreign_keys = on; pragma secure_delete = on`);
      // What a savepoint would restore is otherwise kept in a temporary file.
      db.exec('pragma temp_store = memory');
      return db;
    } catch (cause) {
      db?.close();
      // Turning WAL on does not wait for a lock, so two first starts can meet here.
      if (codeOf(cause) === BUSY && Date.now() < deadline) continue;
      throw new EvercrewError('SETUP', `Cannot open the store ${file}: ${messageOf(cause)}.`, { cause });
    }
  }
}

function adapt(db: DatabaseSyncInstance, sql: string): SqliteStatement {
  const statement = withClearErrors(() => db.prepare(sql));
  return {
    reader: statement.columns().length > 0,
    all: (parameters) => withClearErrors(() => statement.all(...parameters)),
    run: (parameters) => withClearErrors(() => statement.run(...parameters)),
    iterate: (parameters) => statement.iterate(...parameters),
  };
}

function withClearErrors<T>(action: () => T): T {
  try {
    return action();
  } catch (cause) {
    if (!FILE_TROUBLE.includes(codeOf(cause))) throw cause;
    const advice = codeOf(cause) === IO_ERROR ? ' The disk may be full.' : '';
    throw new EvercrewError('UNAVAILABLE', `The store cannot be used: ${messageOf(cause)}.${advice}`, { cause });
  }
}

function codeOf(error: unknown): number {
  return error instanceof Error && 'errcode' in error ? Number(error.errcode) & 0xff : 0;
}
