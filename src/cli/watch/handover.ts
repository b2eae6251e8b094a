/** What `serve --watch` and the servers that it starts say to each other. */

/** Set in the environment of a server that a watcher has started. */
export const WATCHED = 'EVERCREW_WATCHED';

export type FromServer = { kind: 'loaded' } | { kind: 'serving'; port: number };

/** Sent to a new server once the previous one has stopped. `port` is the one that it had. */
export interface Handover {
  port?: number;
}

export interface Watcher {
  /** Resolves when the watcher disconnects from this server, or dies, even by `kill -9`. */
  gone: Promise<void>;
  /** Reports that the module works, and waits until the last server has stopped. */
  awaitHandover(): Promise<Handover>;
  reportServing(port: number): void;
}

export function findWatcher(): Watcher | undefined {
  if (!process.env[WATCHED] || !process.send) return undefined;
  delete process.env[WATCHED];
  // A message that cannot be sent means that the watcher has gone, which `gone` reports.
  const send = (message: FromServer) => process.send?.(message, undefined, undefined, () => {});
  return {
    gone: new Promise((resolve) => (process.connected ? process.once('disconnect', resolve) : resolve())),
    awaitHandover() {
      send({ kind: 'loaded' });
      return new Promise((resolve) => process.once('message', (handover) => resolve(handover as Handover)));
    },
    reportServing: (port) => send({ kind: 'serving', port }),
  };
}
