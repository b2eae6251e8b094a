/** A user whose headers change at every call must not push out everyone else. */
const MAX_PER_USER = 4;

interface Closable {
  close(): Promise<void>;
}

interface Entry<T> {
  user?: string;
  item: T;
  uses: number;
  idleTimer?: NodeJS.Timeout;
}

/** Keeps an item for each user and key. One that is in use is never closed to make room, and nobody waits for room. */
export class Pool<T extends Closable> {
  readonly #limits?: { maxConnections: number; idleTimeoutMs: number };
  /** The one that was used longest ago comes first. */
  readonly #entries = new Map<string, Entry<T>>();
  readonly #closing = new Set<Promise<void>>();

  constructor(limits?: { maxConnections: number; idleTimeoutMs: number }) {
    this.#limits = limits;
  }

  async use<R>(user: string | undefined, key: unknown, create: () => T, work: (item: T) => Promise<R>): Promise<R> {
    const id = JSON.stringify([user, key]);
    const entry = this.#entries.get(id) ?? { user, item: create(), uses: 0 };
    this.#entries.delete(id);
    this.#entries.set(id, entry);
    clearTimeout(entry.idleTimer);
    entry.uses++;
    this.#trim(user);
    try {
      return await work(entry.item);
    } finally {
      if (--entry.uses === 0 && this.#limits && this.#entries.get(id) === entry) {
        entry.idleTimer = setTimeout(() => this.#drop(id, entry), this.#limits.idleTimeoutMs).unref();
        this.#trim(user);
      }
    }
  }

  async close(): Promise<void> {
    for (const [id, entry] of this.#entries) this.#drop(id, entry);
    await Promise.all(this.#closing);
  }

  #trim(user: string | undefined): void {
    if (!this.#limits) return;
    const dropIdle = (entries: [string, Entry<T>][], max: number) => {
      const idle = entries.filter(([, { uses }]) => uses === 0);
      for (const [id, entry] of idle.slice(0, Math.max(0, entries.length - max))) this.#drop(id, entry);
    };
    const own = [...this.#entries].filter(([, entry]) => entry.user === user);
    dropIdle(own, MAX_PER_USER);
    dropIdle([...this.#entries], this.#limits.maxConnections);
  }

  #drop(id: string, { item, idleTimer }: Entry<T>): void {
    clearTimeout(idleTimer);
    this.#entries.delete(id);
    const closed = item.close().finally(() => this.#closing.delete(closed));
    this.#closing.add(closed);
  }
}
