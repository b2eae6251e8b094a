import type { Compilable, Dialect, Kysely } from 'kysely';
import type { Topic } from './changes.ts';
import type { Tables } from './tables.ts';

/**
 * `read` sees one snapshot. Writers run one at a time: `write` is on disk when it returns, and `unsynced` survives the
 * death of this process but perhaps not of the database's. `loose` is unsynced too, and on Postgres does not take the
 * writers' lock.
 */
export type Access = 'read' | 'write' | 'unsynced' | 'loose';

/** What differs between databases. */
export interface Backend {
  dialect: Dialect;
  /** The column type of a rising primary key that is never reused. */
  serial: string;
  /** Whether processes on other machines may use it too. */
  isNetworked: boolean;
  begin(connection: Kysely<Tables>, access: Access): Promise<unknown>;
  commit(connection: Kysely<Tables>, topics: Topic[]): Promise<unknown>;
  /**
   * Calls `onChange` with each topic that another process changes, or that a commit which failed may have changed
   * all the same, or with `undefined` if that may be anything. Returns a function that ends the watch.
   */
  watch(onChange: (topic: Topic | undefined) => void): () => void;
  /** Removes what deleted rows have left in the database's files. */
  scrub?(): void;
  /** Runs a transaction without yielding, as a process must while it exits. */
  writeNow?(queries: Compilable[]): void;
}
