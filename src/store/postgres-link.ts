import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { PostgresPool, PostgresPoolClient } from 'kysely';
import pg from 'pg';
import { EvercrewError, messageOf, rootCause } from '../protocol/errors.ts';

const POOL_SIZE = 10;
const CONNECT_MS = 5000;
/** The server is asked this often, and is taken to be away once it has left so many in a row unanswered. */
const PING_MS = 500;
const MISSED_PINGS = 5;
/** Connections, the server's resources and operator, and its files; then read-only, a frozen writer, a lock, a deadlock. */
const SERVER_TROUBLE = /^(08|28|3D|53|57|58)|^(25006|25P03|55P03|40P01)$/;
const FITNESS = `select case
  when current_setting('server_encoding') <> 'UTF8' then 'the database must have the encoding UTF8'
  when pg_is_in_recovery() then 'it is a read-only standby'
  when has_schema_privilege(current_schema(), 'create') is not true then 'this user may not create tables there'
  end as problem`;

/**
 * The connections to Postgres. One of them listens for changes and keeps asking whether the server is there, so that
 * while it is not, queries fail at once instead of waiting for TCP to give up.
 */
export class PostgresLink implements PostgresPool {
  static readonly CHANNEL = 'evercrew';
  readonly #config: pg.ClientConfig;
  readonly #pool: pg.Pool;
  readonly #clients = new Set<pg.Client>();
  /** Hears a notification's payload, or nothing where some may have been missed. */
  readonly #onNews: (payload?: string) => void;
  #away?: EvercrewError;
  #isEnded = false;

  private constructor(url: string, onNews: (payload?: string) => void) {
    const { INT8 } = pg.types.builtins;
    this.#config = {
      connectionString: url,
      fallback_application_name: 'evercrew',
      connectionTimeoutMillis: CONNECT_MS,
      keepAlive: true,
      types: { getTypeParser: (oid: number) => (oid === INT8 ? Number : pg.types.getTypeParser(oid)) },
    };
    this.#onNews = onNews;
    this.#pool = new pg.Pool({ ...this.#config, max: POOL_SIZE, allowExitOnIdle: true });
    this.#pool.on('connect', (client) => this.#adopt(client as unknown as pg.Client)).on('error', () => {});
  }

  static async open(url: string, onNews: (payload?: string) => void): Promise<PostgresLink> {
    const link = new PostgresLink(url, onNews);
    try {
      void link.#keepWatch(await link.#listen());
      return link;
    } catch (cause) {
      await link.end();
      const problem = `Cannot use Postgres at ${describePostgres(url)}: ${reasonOf(cause)}.`;
      throw new EvercrewError('SETUP', `${problem} Check EVERCREW_DATABASE_URL.`);
    }
  }

  async connect(): Promise<PostgresPoolClient> {
    if (this.#away) throw this.#away;
    const client = await this.#pool.connect().catch((error) => Promise.reject(this.#explain(error)));
    let isBroken = false;
    const query = async (text: string, parameters: unknown[]) => {
      try {
        // Several statements give several results.
        return [await client.query(text, parameters)].flat().at(-1);
      } catch (error) {
        const explained = this.#explain(error);
        isBroken ||= explained !== error;
        throw explained;
      }
    };
    return { query, release: () => client.release(isBroken) } as unknown as PostgresPoolClient;
  }

  async end(): Promise<void> {
    this.#isEnded = true;
    const ended = this.#pool.end();
    for (const client of this.#clients) client.end().catch(() => {});
    await ended;
  }

  async #listen(): Promise<pg.Client> {
    const client = this.#adopt(new pg.Client({ ...this.#config, query_timeout: CONNECT_MS }));
    client.on('notification', ({ payload }) => this.#onNews(payload));
    try {
      await client.connect();
      const { rows } = await client.query(FITNESS);
      if (rows[0].problem) throw new Error(rows[0].problem);
      await client.query(`listen ${PostgresLink.CHANNEL}`);
    } catch (error) {
      socketOf(client).destroy();
      throw error;
    }
    socketOf(client).unref();
    return client;
  }

  async #keepWatch(first: pg.Client): Promise<void> {
    for (let listener: pg.Client | undefined = first; !this.#isEnded; ) {
      try {
        if (!listener) {
          listener = await this.#listen();
          this.#away = undefined;
          this.#onNews();
        }
        await sleep(PING_MS, undefined, { ref: false });
        await ping(listener);
      } catch (error) {
        if (this.#isEnded) return;
        this.#away = unavailable(error);
        for (const client of this.#clients) socketOf(client).destroy();
        if (!listener) await sleep(PING_MS, undefined, { ref: false });
        listener = undefined;
      }
    }
  }

  /** A connection that breaks between queries emits an error, which would end the process. */
  #adopt(client: pg.Client): pg.Client {
    this.#clients.add(client);
    return client.on('error', () => {}).on('end', () => this.#clients.delete(client));
  }

  #explain(error: unknown): unknown {
    const isAboutQuery = error instanceof pg.DatabaseError && !SERVER_TROUBLE.test(error.code ?? '');
    return isAboutQuery ? error : (this.#away ?? unavailable(error));
  }
}

/** Counts pauses rather than time, so that a process that was itself frozen does not blame the server. */
async function ping(client: pg.Client): Promise<void> {
  const answer = client.query({ text: 'select 1', query_timeout: 2 ** 31 - 1 } as pg.QueryConfig);
  for (let missed = 0; missed < MISSED_PINGS; missed++) {
    if (await Promise.race([answer, sleep(PING_MS, undefined, { ref: false })])) return;
  }
  throw new Error('it is not answering');
}

function socketOf(client: pg.Client): Socket {
  return client.connection.stream as Socket;
}

function unavailable(error: unknown): EvercrewError {
  return new EvercrewError('UNAVAILABLE', `The Postgres store cannot be used: ${reasonOf(error)}. Try again shortly.`);
}

function reasonOf(error: unknown): string {
  const cause = rootCause(error);
  return messageOf(cause instanceof AggregateError ? cause.errors[0] : cause).replace(/\.$/, '');
}

/** Where a URL points, without its user and password. */
export function describePostgres(url: string): string {
  const { host, port, database } = new pg.Client({ connectionString: url });
  return `${host}:${port}/${database}`;
}
