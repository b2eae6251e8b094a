import {
  type CompiledQuery,
  type DatabaseConnection,
  DefaultQueryExecutor,
  Kysely,
  type KyselyProps,
  type QueryResult,
} from 'kysely';
import { Semaphore } from '../common/semaphore.ts';
import type { Backend } from './backend.ts';
import type { Tables } from './tables.ts';

/**
 * Lends out a database's connections. Kysely's own `connection()` takes about 25 promises for each query, which on SQLite
 * cost more than most queries do, and it wakes every waiter whenever SQLite's one connection is free.
 */
export class Connections {
  readonly #props: Omit<KyselyProps, 'executor'>;
  readonly #newExecutor: (connection?: DatabaseConnection) => DirectExecutor;
  readonly #line?: Semaphore;
  #closed?: Promise<void>;

  private constructor({ dialect, isNetworked }: Backend) {
    const [compiler, adapter] = [dialect.createQueryCompiler(), dialect.createAdapter()];
    const provider = { provideConnection: () => Promise.reject(new Error('The store does not stream rows.')) };
    this.#props = { config: { dialect }, dialect, driver: dialect.createDriver() };
    this.#newExecutor = (connection) => Object.assign(new DirectExecutor(compiler, adapter, provider), { connection });
    this.#line = isNetworked ? undefined : new Semaphore(1);
  }

  static async open(backend: Backend): Promise<Connections> {
    const connections = new Connections(backend);
    await connections.#props.driver.init();
    return connections;
  }

  /** It builds queries, but cannot run them. */
  get builder(): Kysely<Tables> {
    return new Kysely({ ...this.#props, executor: this.#newExecutor() });
  }

  async use<T>(body: (db: Kysely<Tables>) => Promise<T>): Promise<T> {
    const { driver } = this.#props;
    const leaveLine = await this.#line?.acquire({ isUrgent: true });
    const connection = await driver.acquireConnection();
    const executor = this.#newExecutor(connection);
    try {
      return await body(new Kysely({ ...this.#props, executor }));
    } finally {
      executor.connection = undefined;
      await driver.releaseConnection(connection);
      leaveLine?.();
    }
  }

  close(): Promise<void> {
    this.#closed ??= this.#props.driver.destroy();
    return this.#closed;
  }
}

class DirectExecutor extends DefaultQueryExecutor {
  connection?: DatabaseConnection;

  override executeQuery<Row>(query: CompiledQuery): Promise<QueryResult<Row>> {
    return this.connection?.executeQuery(query) ?? Promise.reject(new Error('The transaction has ended.'));
  }
}
