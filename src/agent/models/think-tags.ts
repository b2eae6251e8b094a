import { type Endpoint, isOpenAIHost } from './endpoint.ts';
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
  /** How many of the model's latest replies have had such a closing tag. */
  readonly #timesSeen: number;

  constructor(listener: Listener, endpoint: Endpoint) {
    this.#listener = listener;
    this.#endpoint = endpoint;
    this.#timesSeen = quirksOf(endpoint).bareClosings ?? 0;
    this.#isWithheld = endpoint.startsInReasoning ?? this.#timesSeen > 0;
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
    // One earlier reply may have been misread, and that is too little for dropping a whole text.
    if (isCut && (this.#endpoint.startsInReasoning || this.#timesSeen > 1)) this.#takeAsThinking();
    else {
      remember(this.#endpoint, { bareClosings: 0 });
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
      const { startsInReasoning, model, baseURL } = this.#endpoint;
      // Claude and OpenAI's own API never put reasoning into the text.
      const mayBeReasoning = startsInReasoning ?? !(model.includes('claude') || isOpenAIHost(baseURL));
      this.#place = mayBeReasoning ? 'untagged' : 'text';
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
      if (this.text.trim()) remember(this.#endpoint, { bareClosings: this.#timesSeen + 1 });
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

/** How a sentence may lead up to a tag that it is about to show. */
const INTRODUCTION = /(:|\b(is|are|with|by|tag|token|marker|like|as|the|an?|use|write|emit|called))\s*$/i;

/**
 * Whether a closing tag is part of what the text says: it has an opening, or stands in code, in quotes or in a sentence.
 * In doubt it is, since showing reasoning does less harm than losing a part of the reply.
 */
function isMention(before: string, after: string): boolean {
  const line = before.slice(before.lastIndexOf('\n') + 1);
  const isOpen = (text: string, mark: string) => text.split(mark).length % 2 === 0;
  const isInCode = isOpen(before, '```') || isOpen(line.replaceAll('```', ''), '`') || /^( {4}|\t)\s*$/.test(line);
  const isQuoted = /["'“‘«*_|]\s?$/.test(line) && /^\s?["'”’»*_|]/.test(after);
  if (before.includes('<think>') || isInCode || isQuoted) return true;
  if (INTRODUCTION.test(before.slice(-100)) || /^[.,;:!?)\]]/.test(after)) return true;
  // No sentence has a word glued to a tag, or a blank line in its middle.
  if (/\S$/.test(line) || after === '\n\n') return false;
  return /^ \p{Ll}/u.test(after) || (/[\p{L}\d,] $/u.test(line) && !/^\S/.test(after));
}
