import { execFileSync } from 'node:child_process';
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { PostgresDialect, sql } from 'kysely';
import pg from 'pg';
import { run, until } from './processes.js';

const DEBIAN = '/usr/lib/postgresql';
const folders = [
  ...(process.env.PATH ?? '').split(delimiter),
  ...(existsSync(DEBIAN) ? readdirSync(DEBIAN).map((version) => join(DEBIAN, version, 'bin')) : []),
];
export const postgresBin = folders.find((folder) =>
  ['initdb', 'postgres'].every((name) => existsSync(join(folder, name))),
);

/** A real Postgres on a Unix socket in a temporary folder. */
export async function startPostgres() {
  const dir = mkdtempSync(join(tmpdir(), 'evercrew-pg-'));
  // Postgres refuses to run as root.
  const options = { cwd: dir, ...(process.getuid() === 0 && { uid: 65534, gid: 65534 }) };
  if (options.uid) chownSync(dir, options.uid, options.gid);
  execFileSync(
    join(postgresBin, 'initdb'),
    ['-D', 'data', '-U', 'test', '-A', 'trust', '-E', 'UTF8', '--no-locale', '--no-sync'],
    options,
  );
  const server = run(join(postgresBin, 'postgres'), ['-D', 'data', '-k', dir, '-h', '', '-p', '5432', '-F'], options);
  await until(() => server.stderr.includes('ready to accept connections') || server.hasExited);
  const connection = { host: dir, port: 5432, user: 'test', database: 'postgres' };
  const types = { getTypeParser: (oid) => (oid === pg.types.builtins.INT8 ? Number : pg.types.getTypeParser(oid)) };
  let databases = 0;

  return {
    /** Makes an empty database, and returns a function that opens a store's backend on it. */
    async database() {
      const database = `store${++databases}`;
      const admin = new pg.Client(connection);
      await admin.connect();
      await admin.query(`create database ${database}`).finally(() => admin.end());
      return async () => ({
        dialect: new PostgresDialect({ pool: new pg.Pool({ ...connection, database, types }) }),
        serial: 'bigserial primary key',
        begin: (db, access) =>
          sql
            .raw(access === 'read' ? 'begin isolation level repeatable read' : 'begin; select pg_advisory_xact_lock(1)')
            .execute(db),
      });
    },
    async stop() {
      // This waits for clients to go. A pool that has ended may still be closing, and would throw if it were cut off.
      await server.kill('SIGTERM');
      rmSync(dir, { recursive: true, force: true });
    },
  };
}
