import { hostname } from 'node:os';
import { isAlive } from '../../common/is-alive.ts';
import { markHubSeen, removeHub } from '../../core/swarm/hubs.ts';
import type { Store } from '../../store/store.ts';
import type { Row } from '../../store/tables.ts';

export const HEARTBEAT_MS = 1000;
/** A hub is taken for dead once it has been found silent this many times in a row. */
const SILENT_BEATS = 5;

/**
 * Shows the other hubs that this one is alive, and clears up after those that are not. Silence is counted in this hub's
 * own beats, not by the clock, so that neither an outage of the store nor a clock that is off makes anyone look dead.
 */
export class HubHeartbeat {
  readonly #store: Store;
  readonly #hub: string;
  #heard = new Map<string, { seenAt: number; silences: number }>();

  constructor(store: Store, hub: string) {
    this.#store = store;
    this.#hub = hub;
  }

  /** A hub that is not in use writes nothing: it has nothing to lose. */
  async beat(isInUse: boolean): Promise<void> {
    const before = this.#heard;
    // A beat that fails starts the count anew.
    this.#heard = new Map();
    if (isInUse) await this.#store.writeLoose((tx) => markHubSeen(tx, this.#hub));
    const others = await this.#store.read(({ db }) =>
      db.selectFrom('hubs').selectAll().where('id', '<>', this.#hub).execute(),
    );

    const heard: typeof before = new Map();
    for (const other of others) {
      const last = before.get(other.id);
      const silences = last?.seenAt === other.seen_at ? last.silences + 1 : 0;
      if (silences >= SILENT_BEATS || this.#hasExited(other)) await this.#removeDead(other);
      else heard.set(other.id, { seenAt: other.seen_at, silences });
    }
    this.#heard = heard;
  }

  /** Over a network, containers can share a host name without seeing each other's processes. */
  #hasExited({ machine, pid }: Row<'hubs'>): boolean {
    // In a container, each start has the same pid.
    return !this.#store.isNetworked && machine === hostname() && (pid === process.pid || !isAlive(pid));
  }

  #removeDead({ id, seen_at }: Row<'hubs'>): Promise<void> {
    return this.#store.write(async (tx) => {
      const stillSilent = tx.db.selectFrom('hubs').select('id').where('id', '=', id).where('seen_at', '=', seen_at);
      if (await stillSilent.executeTakeFirst()) await removeHub(tx, id);
    });
  }
}
