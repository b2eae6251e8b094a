import { randomBytes } from 'node:crypto';
import { CompiledQuery, PostgresDialect } from 'kysely';
import pg from 'pg';
import type { Backend } from './backend.ts';
import type { Topic } from './changes.ts';
import { PostgresLink } from './postgres-link.ts';

/** "evercrew" in ASCII. */
const WRITERS_LOCK = '7311142570005718391';
/** A process that is frozen in a transaction holds up the other writers for no longer than this. */
const FROZEN_MS = 3000;
const LOCK_WAIT_MS = 10_000;
const MAX_PAYLOAD_CHARS = 7900;

/**
 * Ids come from sequences, so writers side by side could commit out of order, and a reader that is past an id would miss
 * an earlier one. Writers therefore take one lock, as they do in SQLite. That also makes every check-then-write safe.
 */
const WRITING = `set local idle_in_transaction_session_timeout = ${FROZEN_MS}; set local lock_timeout = ${LOCK_WAIT_MS}`;
const LOCK = `select pg_advisory_xact_lock(${WRITERS_LOCK})`;
const UNSYNCED = 'set local synchronous_commit = off';
const BEGIN = {
  read: 'begin isolation level repeatable read read only',
  write: `begin isolation level read committed; ${WRITING}; ${LOCK}`,
  unsynced: `begin isolation level read committed; ${WRITING}; ${UNSYNCED}; ${LOCK}`,
  loose: `begin isolation level read committed; ${WRITING}; ${UNSYNCED}`,
};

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
    begin: (connection, access) => connection.executeQuery(CompiledQuery.raw(BEGIN[access])),
    async commit(connection, topics) {
      const all = [origin, ...topics].join(' ');
      const payload = pg.escapeLiteral(all.length > MAX_PAYLOAD_CHARS ? origin : all);
      const notify = topics.length > 0 ? `notify ${PostgresLink.CHANNEL}, ${payload}; ` : '';
      try {
        await connection.executeQuery(CompiledQuery.raw(`${notify}commit`));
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
