/** What `serve --watch` and the servers that it starts say to each other. */

/** Set in the environment of a server that a watcher has started. */
export const WATCHED = 'EVERCREW_WATCHED';

export type FromServer = { kind: 'loaded' } | { kind: 'serving'; port: number };

/** The last server has stopped. `port` is the one that it had. */
export interface Turn {
  port?: number;
}

export interface Watcher {
  /** Resolves when the watcher lets go of this server, or dies, even by `kill -9`. */
  gone: Promise<void>;
  /** Reports that the module works, and waits until the last server has made room. */
  awaitTurn(): Promise<Turn>;
  reportServing(port: number): void;
}

export function findWatcher(): Watcher | undefined {
  if (!process.env[WATCHED] || !process.send) return undefined;
  delete process.env[WATCHED];
  // A message that cannot be sent means that the watcher has gone, which `gone` reports.
  const tell = (message: FromServer) => process.send?.(message, undefined, undefined, () => {});
  return {
    gone: new Promise((resolve) => (process.connected ? process.once('disconnect', resolve) : resolve())),
    awaitTurn() {
      tell({ kind: 'loaded' });
      return new Promise((resolve) => process.once('message', (turn) => resolve(turn as Turn)));
    },
    reportServing: (port) => tell({ kind: 'serving', port }),
  };
}
