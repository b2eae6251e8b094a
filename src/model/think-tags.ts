import type { Listener } from './types.ts';

const OPENINGS = ['<think>', '<thought>'];

/** Takes reasoning out of a reply that begins with it in tags. Further on, a tag is ordinary text. */
export class ThinkTags {
  readonly #listener: Listener;
  #place: 'start' | 'inside' | 'after' | 'text' = 'start';
  #closing = '';
  /** What may yet turn out to be part of a tag. */
  #held = '';

  constructor(listener: Listener) {
    this.#listener = listener;
  }

  add(piece: string): void {
    this.#held += piece;
    if (this.#place === 'start') this.#findOpening();
    if (this.#place === 'inside') this.#findClosing();
    if (this.#place === 'after') {
      this.#held = this.#held.trimStart();
      if (this.#held) this.#place = 'text';
    }
    if (this.#place === 'text') this.flush();
  }

  flush(): void {
    this.#pass(this.#held.length);
  }

  #findOpening(): void {
    const start = this.#held.trimStart();
    const opening = OPENINGS.find((tag) => start.startsWith(tag));
    if (opening) {
      this.#held = start.slice(opening.length);
      this.#closing = opening.replace('<', '</');
      this.#place = 'inside';
    } else if (!OPENINGS.some((tag) => tag.startsWith(start))) this.#place = 'text';
  }

  #findClosing(): void {
    const end = this.#held.indexOf(this.#closing);
    if (end >= 0) {
      this.#pass(end);
      this.#held = this.#held.slice(this.#closing.length);
      this.#place = 'after';
      return;
    }
    const last = this.#held.lastIndexOf('<');
    this.#pass(last >= 0 && this.#closing.startsWith(this.#held.slice(last)) ? last : this.#held.length);
  }

  #pass(length: number): void {
    const piece = this.#held.slice(0, length);
    this.#held = this.#held.slice(length);
    if (!piece) return;
    if (this.#place === 'inside') this.#listener.onThinking(piece);
    else this.#listener.onText(piece);
  }
}
