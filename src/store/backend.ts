import type { Compilable, Dialect, Kysely } from 'kysely';
import type { Tables } from './tables.ts';

/**
 * `read` sees one snapshot. Writers run one at a time: `write` is on disk when it returns, and `unsynced` survives the
 * death of the process but perhaps not of the machine.
 */
export type Access = 'read' | 'write' | 'unsynced';

/** What differs between databases. */
export interface Backend {
  dialect: Dialect;
  /** The column type of a rising primary key that is never reused. */
  serial: string;
  begin(connection: Kysely<Tables>, access: Access): Promise<unknown>;
  /** Calls back when another process may have written. Returns a function that ends the watch. */
  watch?(onChange: () => void): () => void;
  /** Removes what deleted rows have left in the database's files. */
  scrub?(): void;
  /** Runs a transaction without yielding, as a process must while it exits. */
  writeNow?(queries: Compilable[]): void;
}
