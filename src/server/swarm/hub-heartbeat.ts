import { hasExited } from '../../core/agents/liveness.ts';
import { markHubSeen, otherHubs, removeSilentHub } from '../../core/swarm/hubs.ts';
import type { Store } from '../../store/store.ts';

export const HEARTBEAT_MS = 1000;
/** A hub is taken for dead once it has been found silent this many times in a row. */
const MAX_MISSED_BEATS = 5;

/**
 * Shows the other hubs that this one is alive, and clears up after those that are not. Silence is counted in this hub's
 * own beats, not by the clock, so that neither an outage of the store nor a clock that is off makes anyone look dead.
 */
export class HubHeartbeat {
  readonly #store: Store;
  readonly #hub: string;
  #lastSeen = new Map<string, { seenAt: number; missedBeats: number }>();

  constructor(store: Store, hub: string) {
    this.#store = store;
    this.#hub = hub;
  }

  /** A hub with no connections or children writes no heartbeat, since being taken for dead would cost it nothing. */
  async beat(isInUse: boolean): Promise<void> {
    const before = this.#lastSeen;
    // Cleared first, so that if the store fails below, the counts of missed beats start again from zero.
    this.#lastSeen = new Map();
    if (isInUse) await this.#store.writeUnlocked((tx) => markHubSeen(tx, this.#hub));
    const others = await this.#store.read(({ db }) => otherHubs(db, this.#hub));

    const lastSeen: typeof before = new Map();
    for (const other of others) {
      const last = before.get(other.id);
      const missedBeats = last?.seenAt === other.seen_at ? last.missedBeats + 1 : 0;
      const isDead = missedBeats >= MAX_MISSED_BEATS || (!this.#store.isNetworked && hasExited(other));
      if (isDead) await this.#store.write((tx) => removeSilentHub(tx, other));
      else lastSeen.set(other.id, { seenAt: other.seen_at, missedBeats });
    }
    this.#lastSeen = lastSeen;
  }
}
