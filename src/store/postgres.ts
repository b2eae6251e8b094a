import { createHash, randomBytes } from 'node:crypto';
import { CompiledQuery, type Kysely, PostgresDialect } from 'kysely';
import pg from 'pg';
import type { Backend } from './backend.ts';
import type { Topic } from './changes.ts';
import { NO_WAIT, POOL_SIZE, PostgresLink } from './postgres-link.ts';
import type { Scope } from './scope.ts';
import type { Tables } from './tables.ts';

/** "evercrew" in ASCII. */
const WRITERS_LOCK = '7311142570005718391';
/** A process that is frozen in a transaction holds up the other writers for no longer than this. */
const FROZEN_MS = 3000;
const LOCK_WAIT_MS = 10_000;
const MAX_PAYLOAD_CHARS = 7900;

/** The first halves of the keys of the scopes' locks: "crew" and "name" in ASCII. */
const THREAD_LOCKS = 1668441463;
const NAME_LOCKS = 1851878757;
/** The rest of the pool is left to readers. */
const MAX_WRITERS = POOL_SIZE - 6;

const WRITING = `begin isolation level read committed; set local idle_in_transaction_session_timeout = ${FROZEN_MS}; set local lock_timeout = ${LOCK_WAIT_MS}`;
const UNSYNCED = `${WRITING}; set local synchronous_commit = off`;
const BEGIN = {
  read: `${NO_WAIT} begin isolation level repeatable read read only`,
  write: WRITING,
  unsynced: UNSYNCED,
  loose: UNSYNCED,
};
/**
 * Ids come from sequences, so writers side by side can commit out of order, and a reader that is past an id would miss
 * an earlier one. Whatever a reader follows is therefore written under one lock: a scope's, or that of the whole store.
 * Scoped writers share the latter, so a writer that has it to itself may check and change anything.
 */
const LOCK_ALL = `select pg_advisory_xact_lock(${WRITERS_LOCK})`;
const SHARE_ALL = `select pg_advisory_xact_lock_shared(${WRITERS_LOCK})`;

/** Statements that travel together can have no parameters. Two scopes with the same key only wait for each other. */
function lockOf(scope: Scope): string {
  if ('name' in scope)
    return `select pg_advisory_xact_lock(${NAME_LOCKS}, ${createHash('sha256').update(scope.name).digest().readInt32BE() | 1})`;
  const literal = (text: string) => pg.escapeLiteral(text.replaceAll('\0', ' '));
  const thread =
    'workflow_id' in scope
      ? `workflow_id = ${literal(scope.workflow_id)}`
      : `kind = ${literal(scope.kind)} and id = ${literal(scope.id)}`;
  return `select pg_advisory_xact_lock(${THREAD_LOCKS}, (coalesce(chat, n) % 2147483647)::integer) from threads where ${thread}`;
}

function run(connection: Kysely<Tables>, ...statements: string[]) {
  return connection.executeQuery(CompiledQuery.raw(statements.join('; ')));
}

export async function openPostgres(url: string): Promise<Backend> {
  /** Marks the notifications of commits that this store announces by itself. */
  let origin = newOrigin();
  let onChange = (_topic: Topic | undefined) => {};
  const link = await PostgresLink.open(url, (payload) => {
    const [sender, ...topics] = payload?.split(' ') ?? [];
    if (sender === origin) return;
    if (topics.length === 0) onChange(undefined);
    for (const topic of topics) onChange(topic as Topic);
  });

  return {
    dialect: new PostgresDialect({ pool: link }),
    serial: 'bigserial primary key',
    isNetworked: true,
    begin: (connection, access) =>
      run(connection, BEGIN[access], ...(access === 'write' || access === 'unsynced' ? [LOCK_ALL] : [])),
    scopes: {
      maxWriters: MAX_WRITERS,
      begin: async (connection, access, scope) =>
        (await run(connection, BEGIN[access], SHARE_ALL, lockOf(scope))).rows.length > 0,
      lock: (connection, name) => run(connection, lockOf({ name })),
    },
    async commit(connection, access, topics) {
      if (access === 'read') return run(connection, `${NO_WAIT} rollback`);
      const all = [origin, ...topics].join(' ');
      const payload = pg.escapeLiteral(all.length > MAX_PAYLOAD_CHARS ? origin : all);
      const notify = topics.length > 0 ? `notify ${PostgresLink.CHANNEL}, ${payload}; ` : '';
      try {
        return await run(connection, `${notify}commit`);
      } catch (error) {
        // It may have taken effect, and its notification been ignored. Or it may yet, and then that must be heard.
        origin = newOrigin();
        for (const topic of topics) onChange(topic);
        throw error;
      }
    },
    watch(listener) {
      onChange = listener;
      return () => {
        onChange = () => {};
      };
    },
  };
}

function newOrigin(): string {
  return randomBytes(6).toString('hex');
}
