import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { PostgresPool, PostgresPoolClient } from 'kysely';
import pg from 'pg';
import { EvercrewError, messageOf, rootCause } from '../protocol/errors.ts';

const POOL_SIZE = 10;
const CONNECT_MS = 5000;
/** The server is pinged this often, and counts as down once a ping has gone unanswered for `MISSED_PINGS` intervals. */
const PING_MS = 500;
const MISSED_PINGS = 5;
/**
 * SQLSTATE codes that mean an outage and not a bad query. First the classes: connection, authorization, missing
 * database, resources, operator intervention, system error. Then read-only, idle-in-transaction timeout, lock timeout
 * and deadlock.
 */
const SERVER_TROUBLE = /^(08|28|3D|53|57|58)|^(25006|25P03|55P03|40P01)$/;
const SUITABILITY_CHECK = `select case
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
  /** Receives a notification's payload, or nothing where some may have been missed. */
  readonly #onNotification: (payload?: string) => void;
  #outage?: EvercrewError;
  #isEnded = false;

  private constructor(url: string, onNotification: (payload?: string) => void) {
    const { INT8 } = pg.types.builtins;
    this.#config = {
      connectionString: url,
      fallback_application_name: 'evercrew',
      connectionTimeoutMillis: CONNECT_MS,
      keepAlive: true,
      types: { getTypeParser: (oid: number) => (oid === INT8 ? Number : pg.types.getTypeParser(oid)) },
    };
    this.#onNotification = onNotification;
    this.#pool = new pg.Pool({ ...this.#config, max: POOL_SIZE, allowExitOnIdle: true });
    this.#pool.on('connect', (client) => this.#track(client as unknown as pg.Client)).on('error', () => {});
  }

  static async open(url: string, onNotification: (payload?: string) => void): Promise<PostgresLink> {
    const link = new PostgresLink(url, onNotification);
    try {
      void link.#monitor(await link.#listen());
      return link;
    } catch (cause) {
      await link.end();
      const problem = `Cannot use Postgres at ${describePostgres(url)}: ${reasonOf(cause)}.`;
      throw new EvercrewError('SETUP', `${problem} Check EVERCREW_DATABASE_URL.`);
    }
  }

  async connect(): Promise<PostgresPoolClient> {
    if (this.#outage) throw this.#outage;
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
    const client = this.#track(new pg.Client({ ...this.#config, query_timeout: CONNECT_MS }));
    client.on('notification', ({ payload }) => this.#onNotification(payload));
    try {
      await client.connect();
      const { rows } = await client.query(SUITABILITY_CHECK);
      if (rows[0].problem) throw new Error(rows[0].problem);
      await client.query(`listen ${PostgresLink.CHANNEL}`);
    } catch (error) {
      socketOf(client).destroy();
      throw error;
    }
    socketOf(client).unref();
    return client;
  }

  async #monitor(first: pg.Client): Promise<void> {
    for (let listener: pg.Client | undefined = first; !this.#isEnded; ) {
      try {
        if (!listener) {
          listener = await this.#listen();
          this.#outage = undefined;
          this.#onNotification();
        }
        await sleep(PING_MS, undefined, { ref: false });
        await ping(listener);
      } catch (error) {
        if (this.#isEnded) return;
        this.#outage = unavailable(error);
        for (const client of this.#clients) socketOf(client).destroy();
        if (!listener) await sleep(PING_MS, undefined, { ref: false });
        listener = undefined;
      }
    }
  }

  /** A connection that breaks between queries emits an error, which would end the process. */
  #track(client: pg.Client): pg.Client {
    this.#clients.add(client);
    return client.on('error', () => {}).on('end', () => this.#clients.delete(client));
  }

  #explain(error: unknown): unknown {
    const isAboutQuery = error instanceof pg.DatabaseError && !SERVER_TROUBLE.test(error.code ?? '');
    return isAboutQuery ? error : (this.#outage ?? unavailable(error));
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
