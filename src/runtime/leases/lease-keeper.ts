import { expireLease } from '../../core/hosts/hosts.ts';
import { hasExited, type Lease, listLeases, renewLease } from '../../core/leases/leases.ts';
import type { Log } from '../../core/telemetry/log.ts';
import type { Store } from '../../store/store.ts';
import type { BlameRecords } from './blame-records.ts';

/** A lease expires once it has been found unchanged this many times in a row. */
const MAX_MISSED_RENEWALS = 5;
/** How long the throwaway chats of a silent process are kept, where its pid cannot show that it has ended. */
const KEPT_MS = 24 * 3600_000;

/** The runtimes of this process. Their leases have its pid, which would otherwise mark them as an earlier start's. */
export const ownLeases = new Set<string>();

/**
 * Renews this process's lease, and expires those of others. Silence is counted in this process's own renewals, not by
 * the clock. So an outage of the store, a lock that is held for long, or a clock that is off makes no one look dead.
 */
export class LeaseKeeper {
  readonly #store: Store;
  readonly #blames: BlameRecords;
  readonly #log: Log;
  #lastSeen = new Map<string, { seenAt: number; missed: number }>();

  constructor(store: Store, blames: BlameRecords, log: Log) {
    this.#store = store;
    this.#blames = blames;
    this.#log = log;
  }

  /** Returns false if the process has no lease. */
  renew(id: string): Promise<boolean> {
    return this.#store
      .writeUnlocked(({ db }) => renewLease(db, id))
      .catch((error) => {
        // The others may not be able to write either.
        this.#lastSeen.clear();
        throw error;
      });
  }

  /** To be called once after each renewal. */
  async expireSilent(): Promise<void> {
    const before = this.#lastSeen;
    this.#lastSeen = new Map();
    for (const lease of await this.#store.read(({ db }) => listLeases(db))) {
      if (ownLeases.has(lease.process)) continue;
      const last = before.get(lease.process);
      const missed = last?.seenAt === lease.seen_at ? last.missed + 1 : 0;
      this.#lastSeen.set(lease.process, { seenAt: lease.seen_at, missed });

      const isSilent = lease.is_expired === 1 || missed >= MAX_MISSED_RENEWALS;
      const isGone =
        (hasExited(lease) && (isSilent || !this.#store.isNetworked)) || Date.now() - lease.seen_at > KEPT_MS;
      if (isGone || (isSilent && !lease.is_expired)) await this.#expire(lease, isGone);
    }
  }

  /** Does nothing if the lease was renewed at the last moment. */
  async #expire(lease: Lease, isGone: boolean): Promise<void> {
    const store = this.#store;
    const blame = await store.read(({ db }) => this.#blames.load(db, lease.process));
    const outcome = await store.write((tx) => expireLease(tx, lease, isGone, blame));
    if (!outcome) return;
    if (outcome.hasFailedCall)
      this.#log.warn({ skill: blame?.skill }, 'A skill that crashed or blocked its process was given up');
    if (blame) await store.writeUnlocked(({ db }) => this.#blames.remove(db, lease.process));
    if (isGone) await store.scrub();
  }
}
