import type { Compilable, Dialect, Kysely } from 'kysely';
import type { Topic } from './changes.ts';
import type { Scope } from './scope.ts';
import type { Tables } from './tables.ts';

/**
 * `read` sees one snapshot. `write` is on disk when it returns, and `unsynced` survives the death of this process but
 * perhaps not of the database's. `loose` is unsynced too, and on Postgres takes no lock.
 */
export type Access = 'read' | 'write' | 'unsynced' | 'loose';

/** What differs between databases. */
export interface Backend {
  dialect: Dialect;
  /** The column type of a rising primary key that is never reused. */
  serial: string;
  /** Whether processes on other machines may use it too. */
  isNetworked: boolean;
  /** A write that begins so has the whole store to itself. */
  begin(connection: Kysely<Tables>, access: Access): Promise<unknown>;
  commit(connection: Kysely<Tables>, access: Access, topics: Topic[]): Promise<unknown>;
  /** Only where writers can run side by side. */
  scopes?: {
    maxWriters: number;
    /** Resolves with false if the scope names a thread that does not exist, and so has locked nothing. */
    begin(connection: Kysely<Tables>, access: Access, scope: Scope): Promise<boolean>;
    lock(connection: Kysely<Tables>, name: string): Promise<unknown>;
  };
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
