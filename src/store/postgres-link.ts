import { randomBytes } from 'node:crypto';
import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { PostgresPool, PostgresPoolClient } from 'kysely';
import pg from 'pg';
import { within } from '../common/timing.ts';
import { EvercrewError, messageOf, rootCause } from '../protocol/errors.ts';
import { adviceFor } from './postgres-advice.ts';

export const POOL_SIZE = 20;
/** Marks a statement whose answer is not awaited, which saves a round trip. Only a broken connection may fail it. */
export const NO_WAIT = '/* no wait */';
const CONNECT_MS = 5000;
/** The server is pinged this often, and counts as down once a ping has gone unanswered for `MISSED_PINGS` intervals. */
const PING_MS = 500;
const MISSED_PINGS = 5;
/**
 * A commit is given up once it has gone unanswered for this many pings. The server's own timeouts end a connection that
 * falls silent earlier in a transaction, but not one that falls silent now, and other writers wait behind it.
 */
const COMMIT_PINGS = 20;
/** By default, the system would take two hours to notice that a single connection is dead. */
const KEEP_ALIVE_MS = 10_000;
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
  /** The clients that await the answer to a commit, and for how many pings they have. */
  readonly #committing = new Map<pg.PoolClient, number>();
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
      keepAliveInitialDelayMillis: KEEP_ALIVE_MS,
      types: { getTypeParser: (oid: number) => (oid === INT8 ? Number : pg.types.getTypeParser(oid)) },
    };
    this.#onNotification = onNotification;
    this.#pool = new pg.Pool({ ...this.#config, pipeline: true, max: POOL_SIZE, allowExitOnIdle: true });
    this.#pool.on('connect', (client) => this.#track(client as unknown as pg.Client)).on('error', () => {});
  }

  static async open(url: string, onNotification: (payload?: string) => void): Promise<PostgresLink> {
    const link = new PostgresLink(url, onNotification);
    try {
      const listener = await link.#listen();
      await link.#assertNotified(listener);
      void link.#monitor(listener);
      return link;
    } catch (cause) {
      await link.end();
      const problem = `Cannot use Postgres at ${describePostgres(url)}: ${reasonOf(cause)}.`;
      throw new EvercrewError('SETUP', `${problem} ${adviceFor(cause)}`);
    }
  }

  async connect(): Promise<PostgresPoolClient> {
    if (this.#outage) throw this.#outage;
    const client = await this.#pool.connect().catch((error) => Promise.reject(this.#explain(error)));
    let isBroken = false;
    const query = async (text: string, parameters: unknown[]) => {
      if (text.startsWith(NO_WAIT)) {
        client.query(text).catch(() => socketOf(client).destroy());
        return { rows: [] };
      }
      if (text.endsWith('commit')) this.#committing.set(client, 0);
      try {
        // Several statements give several results.
        return [await client.query(text, parameters)].flat().at(-1);
      } catch (error) {
        const explained = this.#explain(error);
        isBroken ||= explained !== error;
        throw explained;
      } finally {
        this.#committing.delete(client);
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
    client.on('notification', ({ channel, payload }) => {
      if (channel === PostgresLink.CHANNEL) this.#onNotification(payload);
    });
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

  /**
   * A pooler in transaction mode accepts `listen`, and then drops what comes for a client that is idle. No process would
   * ever hear of another's changes.
   */
  async #assertNotified(listener: pg.Client): Promise<void> {
    const probe = `${PostgresLink.CHANNEL}_${randomBytes(8).toString('hex')}`;
    await listener.query(`listen ${probe}`);
    const heard = new Promise((resolve) =>
      listener.on('notification', ({ channel }) => channel === probe && resolve(true)),
    );
    if (!(await arrives(this.#pool.query(`notify ${probe}`)))) {
      throw new Error(
        'a second connection gets no answer. If a pooler such as PgBouncer is in between, enlarge its pool',
      );
    }
    if (!(await arrives(heard))) {
      throw new Error(
        'notifications do not arrive, as happens behind PgBouncer or another pooler in transaction mode. ' +
          'Connect directly, or through a pooler in session mode',
      );
    }
  }

  #giveUpSilentCommits(): void {
    for (const [client, pings] of this.#committing) {
      if (pings < COMMIT_PINGS) this.#committing.set(client, pings + 1);
      else socketOf(client).destroy(new Error('a commit was not answered'));
    }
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
        this.#giveUpSilentCommits();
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

/** Counts pauses too, but keeps the process alive. */
async function arrives(answer: Promise<unknown>): Promise<boolean> {
  for (let waitedMs = 0; waitedMs < CONNECT_MS; waitedMs += PING_MS) if (await within(PING_MS, answer)) return true;
  return false;
}

function socketOf(client: pg.ClientBase): Socket {
  return (client as pg.Client).connection.stream as Socket;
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
  // Given these, the driver would read the files that they name, and throw if one is missing.
  const connectionString = url.replace(/(?<=[?&])ssl\w+=[^&]*/g, '');
  const { host, port, database } = new pg.Client({ connectionString });
  return `${host}:${port}/${database}`;
}
