import { saveDraft } from '../src/core/turns/steps.ts';
import type { Draft } from '../src/store/drafts.ts';
import type { Store } from '../src/store/store.ts';

const SAVE_MS = 100;

/** Passes streamed text to readers: at once within this process, and through the turn's row to others. */
export class DraftWriter {
  readonly #store: Store;
  readonly #thread: number;
  readonly #draft: Draft;
  #timer?: NodeJS.Timeout;
  #isClosed = false;

  constructor(store: Store, thread: number, draft: Draft) {
    this.#store = store;
    this.#thread = thread;
    this.#draft = draft;
    store.drafts.set(thread, draft);
  }

  append(field: 'text' | 'thinking', piece: string): void {
    this.#draft[field] += piece;
    this.#store.changes.announce(`draft:${this.#thread}`);
    if (field === 'text') this.#saveSoon();
  }

  reset(): void {
    if (!this.#draft.text) return;
    this.#draft.text = '';
    this.append('text', '');
  }

  close(): void {
    this.#isClosed = true;
    clearTimeout(this.#timer);
    if (this.#store.drafts.get(this.#thread) === this.#draft) this.#store.drafts.delete(this.#thread);
  }

  async #save(): Promise<void> {
    const { text } = this.#draft;
    // A store that cannot take a draft will not take the reply either, and that failure is reported.
    await this.#store.writeUnlocked((tx) => saveDraft(tx, this.#thread, this.#draft)).catch(() => {});
    // One at a time, so that an older text never overwrites a newer.
    this.#timer = undefined;
    if (this.#draft.text !== text && !this.#isClosed) this.#saveSoon();
  }

  #saveSoon(): void {
    this.#timer ??= setTimeout(() => this.#save(), SAVE_MS);
  }
}
