import type { Endpoint } from './endpoint.ts';
import { quirksOf, remember } from './quirks.ts';
import type { Listener } from './types.ts';

const OPENINGS = ['<think>', '<thought>'];
const BARE_CLOSING = '</think>';
/** How much must follow a closing tag to tell whether it is only mentioned. */
const LOOKAHEAD_CHARS = 2;

/**
 * Collects a reply's text, and takes reasoning out of it: all that stands in tags at its start, or before a closing tag
 * whose opening the server's template has put into the prompt. Anywhere else, a tag is ordinary text.
 */
export class ThinkTags {
  text = '';
  thinkingChars = 0;
  readonly #listener: Listener;
  readonly #endpoint: Endpoint;
  /** In `untagged` text, a closing tag may still show that it was all reasoning. */
  #place: 'start' | 'inside' | 'untagged' | 'after' | 'text' = 'start';
  #closing = BARE_CLOSING;
  /** What may yet turn out to be part of a tag. */
  #held = '';
  /** This model is known to begin with reasoning, so untagged text is not shown until the reply has ended. */
  #isWithheld: boolean;

  constructor(listener: Listener, endpoint: Endpoint) {
    this.#listener = listener;
    this.#endpoint = endpoint;
    this.#isWithheld = endpoint.startsInReasoning ?? quirksOf(endpoint).startsInReasoning ?? false;
  }

  /** Reasoning that the server has marked as such. */
  addThinking(piece: string): void {
    if (!this.text) this.#isWithheld = false;
    this.thinkingChars += piece.length;
    if (piece) this.#listener.onThinking(piece);
  }

  addText(piece: string): void {
    this.#held += piece;
    this.#read(false);
  }

  end(isCut: boolean): void {
    this.#read(true);
    this.#pass(this.#held.length);
    if (!this.#isWithheld || !this.text) return;
    if (isCut) this.#takeAsThinking();
    else {
      remember(this.#endpoint, { startsInReasoning: false });
      this.#listener.onText(this.text);
    }
  }

  #read(isEnd: boolean): void {
    if (this.#place === 'start') this.#findOpening();
    while (this.#place === 'inside' || this.#place === 'untagged') if (!this.#findClosing(isEnd)) return;
    if (this.#place === 'after') {
      this.#held = this.#held.trimStart();
      if (this.#held) this.#place = 'text';
    }
    if (this.#place === 'text') this.#pass(this.#held.length);
  }

  #findOpening(): void {
    const start = this.#held.trimStart();
    const opening = OPENINGS.find((tag) => start.startsWith(tag));
    if (opening) {
      this.#held = start.slice(opening.length);
      this.#closing = opening.replace('<', '</');
      this.#place = 'inside';
      this.#isWithheld = false;
    } else if (!OPENINGS.some((tag) => tag.startsWith(start))) {
      this.#place = this.#endpoint.startsInReasoning === false ? 'text' : 'untagged';
    }
  }

  /** Returns false when it needs more text. */
  #findClosing(isEnd: boolean): boolean {
    const { length } = this.#closing;
    const at = this.#held.indexOf(this.#closing);
    if (at < 0) {
      const last = this.#held.lastIndexOf('<');
      this.#pass(last >= 0 && this.#closing.startsWith(this.#held.slice(last)) ? last : this.#held.length);
      return false;
    }
    this.#pass(at);
    if (this.#place === 'untagged') {
      const after = this.#held.slice(length, length + LOOKAHEAD_CHARS);
      if (after.length < LOOKAHEAD_CHARS && !isEnd) return false;
      const hasOtherReasoning = this.thinkingChars > 0 && this.text.trim() !== '';
      if (hasOtherReasoning || isMention(this.text, after)) {
        this.#pass(length);
        return true;
      }
      if (this.text.trim()) remember(this.#endpoint, { startsInReasoning: true });
      this.#takeAsThinking();
    }
    this.#held = this.#held.slice(length);
    this.#place = 'after';
    return true;
  }

  #takeAsThinking(): void {
    const { text } = this;
    if (text && !this.#isWithheld) this.#listener.onReset();
    this.text = '';
    this.addThinking(text);
  }

  #pass(length: number): void {
    const piece = this.#held.slice(0, length);
    this.#held = this.#held.slice(length);
    if (!piece) return;
    if (this.#place === 'inside') this.addThinking(piece);
    else {
      this.text += piece;
      if (!this.#isWithheld) this.#listener.onText(piece);
    }
  }
}

/** Whether a closing tag is part of what the text says: it has an opening, or stands in code, in quotes or in a sentence. */
function isMention(before: string, after: string): boolean {
  const line = before.slice(before.lastIndexOf('\n') + 1);
  const isOpen = (text: string, mark: string) => text.split(mark).length % 2 === 0;
  if (before.includes('<think>') || isOpen(before, '```') || isOpen(line.replaceAll('```', ''), '`')) return true;
  if (/^[.,;:!?)\]]/.test(after)) return true;
  if (/["'“‘«*_]$/.test(line) && /^["'”’»*_]/.test(after)) return true;
  if (/[.!?。]\s*$/.test(line)) return false;
  return /^ \p{Ll}/u.test(after) || (/\S $/.test(line) && !/^\S/.test(after));
}
