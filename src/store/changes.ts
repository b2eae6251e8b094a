import { createHash } from 'node:crypto';

/**
 * What changed.
 * - By thread: its stored events, the draft of its reply, the end of its turn or request, its inbox, its calls' waits,
 *   and that a worker has `taken` up its new work.
 * - By remote agent: its mail, and the requests that it holds or its connections. By hub: live frames for it.
 * - `agents` is any event of an agent, `user:` one that concerns that user, `backlog` new work that is held,
 *   `children` any change to a child agent or a possible parent, `erasures` a deletion, `leases` the end of a process's
 *   claim on its calls, `tickets` the end of a model call under a shared limit, and `webhooks` an event to deliver.
 */
export type Topic =
  | `${'events' | 'draft' | 'ended' | 'inbox' | 'mail' | 'settled' | 'taken' | 'waits'}:${number}`
  | `${'relayed' | 'user'}:${string}`
  | 'agents'
  | 'backlog'
  | 'children'
  | 'erasures'
  | 'leases'
  | 'tickets'
  | 'webhooks';

/** Topics travel between processes as words, so the id is hashed. Two users who share a hash only wake each other. */
export function userTopic(user: string): Topic {
  return `user:${createHash('sha256').update(user).digest('hex').slice(0, 12)}`;
}

export type Interest = Topic | 'all';

const MAX_TRACKED_TOPICS = 500;

/** Receives the topic, or `undefined` when anything may have changed; and whether that was another process's doing. */
type Listener = (topic: Topic | undefined, isForeign: boolean) => void;

/** Notifies listeners that a topic has changed. It carries no data: listeners read that from the store. */
export class Changes {
  readonly #listeners = new Map<Interest, Set<Listener>>();
  #ending?: Error;

  /** Why nothing can be watched any longer. */
  get ending(): Error | undefined {
    return this.#ending;
  }

  end(reason: Error): void {
    this.#ending = reason;
    this.announce(undefined);
  }

  /** Returns a function that ends the subscription. */
  subscribe(topics: readonly Interest[], listener: Listener): () => void {
    for (const topic of topics) this.#listeners.set(topic, (this.#listeners.get(topic) ?? new Set()).add(listener));
    return () => {
      for (const topic of topics) {
        const listeners = this.#listeners.get(topic);
        if (listeners?.delete(listener) && listeners.size === 0) this.#listeners.delete(topic);
      }
    };
  }

  announce(topic: Topic | undefined, isForeign = false): void {
    const groups = topic ? [this.#listeners.get(topic), this.#listeners.get('all')] : [...this.#listeners.values()];
    for (const listener of new Set(groups.flatMap((group) => [...(group ?? [])]))) listener(topic, isForeign);
  }

  /**
   * Yields at once, and then whenever any of the topics has been announced since the last yield, with those that were.
   * Where that is not known, or there are too many, it yields all the topics that it was given. It ends when the signal
   * aborts, or with `end()`.
   */
  async *watch(topics: readonly Interest[], signal?: AbortSignal): AsyncGenerator<Set<Interest>, void> {
    let changed = new Set(topics);
    let wake = () => {};
    const onAbort = () => wake();
    const unsubscribe = this.subscribe(topics, (topic) => {
      for (const each of topic && changed.size < MAX_TRACKED_TOPICS ? [topic] : topics) changed.add(each);
      wake();
    });
    signal?.addEventListener('abort', onAbort);
    try {
      while (!signal?.aborted && !this.#ending) {
        if (changed.size === 0) {
          await new Promise<void>((resolve) => {
            wake = resolve;
          });
        } else {
          const batch = changed;
          changed = new Set();
          yield batch;
        }
      }
    } finally {
      unsubscribe();
      signal?.removeEventListener('abort', onAbort);
    }
  }
}
