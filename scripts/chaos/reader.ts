import type { StreamEvent } from 'evercrew';
import type { Ledger } from './ledger.ts';

type Stored = Exclude<StreamEvent, { name: 'content' | 'reset' }>;
/** `at` is when the reader got it. */
export type Seen<Name = Stored['name']> = Extract<Stored, { name: Name }> & { at: number };

/** What one reader of a stream holds. It folds text as the docs say, and drops nothing, so a repeat would show. */
export class Reader {
  readonly path: string;
  readonly events: Seen[] = [];
  onEvent?: (event: Seen) => void;
  readonly #ledger: Ledger;
  readonly #texts = new Map<string, string>();
  readonly #ended = new Set<string>();
  readonly #closing = new AbortController();

  constructor(path: string, ledger: Ledger) {
    this.path = path;
    this.#ledger = ledger;
  }

  get lastId(): number {
    return this.events.at(-1)?.id ?? 0;
  }

  get closing(): AbortSignal {
    return this.#closing.signal;
  }

  named<Name extends Stored['name']>(name: Name): Seen<Name>[] {
    return this.events.filter((event): event is Seen<Name> & Seen => event.name === name);
  }

  take(event: StreamEvent, server: string): void {
    const object = (what: string, more?: object) =>
      this.#ledger.violate('shown', `A reader of ${this.path} ${what}.`, { server, event, ...more });
    if (event.name === 'content' || event.name === 'reset') {
      const { turnId, text } = event.data;
      if (this.#ended.has(turnId)) object('got text for a turn that had ended');
      this.#texts.set(turnId, event.name === 'reset' ? text : (this.#texts.get(turnId) ?? '') + text);
      return;
    }
    if (event.id <= this.lastId) object(`got an event that is not after ${this.lastId}`);
    if (event.name === 'end') {
      const held = this.#texts.get(event.data.turnId) ?? '';
      if (held !== event.data.text) object("held other text than the turn's at its end", { held });
      this.#ended.add(event.data.turnId);
    }
    const seen = { ...event, at: Date.now() } as Seen;
    this.events.push(seen);
    this.#ledger.movedAt = seen.at;
    this.onEvent?.(seen);
  }

  close(): void {
    this.#closing.abort();
  }
}
