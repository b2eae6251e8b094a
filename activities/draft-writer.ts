import { GrowingText } from '../src/common/shared-text.ts';
import { saveDraft } from '../src/core/turns/drafts.ts';
import type { Draft } from '../src/store/drafts.ts';
import type { Store } from '../src/store/store.ts';

const SAVE_MS = 100;

/** Passes streamed text to readers: at once within this process, and through the store to others. */
export class DraftWriter {
  readonly #store: Store;
  readonly #thread: number;
  readonly #draft: Draft;
  #saved?: { text: GrowingText; length: number };
  #timer?: NodeJS.Timeout;
  #isClosed = false;

  constructor(store: Store, thread: number, draft: Draft) {
    this.#store = store;
    this.#thread = thread;
    this.#draft = draft;
    store.drafts.set(thread, draft);
  }

  append(field: 'text' | 'thinking', piece: string): void {
    this.#draft[field].append(piece);
    this.#store.changes.announce(`draft:${this.#thread}`);
    if (field === 'text') this.#saveSoon();
  }

  reset(): void {
    if (this.#draft.text.length === 0) return;
    this.#draft.text = new GrowingText();
    this.append('text', '');
  }

  close(): void {
    this.#isClosed = true;
    clearTimeout(this.#timer);
    if (this.#store.drafts.get(this.#thread) === this.#draft) this.#store.drafts.delete(this.#thread);
  }

  async #save(): Promise<void> {
    const { text } = this.#draft;
    const { length } = text;
    const start = this.#saved?.text === text ? this.#saved.length : 0;
    const piece = { start, text: text.slice(start) };
    try {
      await this.#store.writeUnlocked((tx) => saveDraft(tx, this.#thread, this.#draft, piece));
      this.#saved = { text, length };
    } catch {
      // A store that cannot take a draft will not take the reply either, and that failure is reported. The piece may
      // have been written all the same, so the next save starts over.
      this.#saved = undefined;
    }
    // One at a time, so that the pieces are saved in order.
    this.#timer = undefined;
    if ((this.#draft.text !== text || text.length > length) && !this.#isClosed) this.#saveSoon();
  }

  #saveSoon(): void {
    this.#timer ??= setTimeout(() => this.#save(), SAVE_MS);
  }
}
