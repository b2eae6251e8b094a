import { createInterface, emitKeypressEvents, type Interface, type Key } from 'node:readline';
import { PassThrough, Writable } from 'node:stream';
import { clean } from '../text.ts';
import type { Typing } from './live-output.ts';

/** Stands for a line break in readline's one line. Unicode keeps this code point for such internal use. */
const BREAK = '\ufdd0';

export interface Keys {
  onChange(): void;
  onSubmit(text: string): void;
  /** Ctrl-C. */
  onInterrupt(): void;
  /** Ctrl-D on an empty line, or the end of the input. */
  onEnd(): void;
  /** Ctrl-L. */
  onClear(): void;
  /** Ctrl-Z. */
  onSuspend(): void;
}

/** The line that is being typed. Readline does the editing and keeps the history, but draws nothing. */
export class Editor {
  readonly #keys: Keys;
  readonly #readline: Interface;
  #pasted?: string;

  /** `history` is what the up arrow brings back, oldest first. */
  constructor(input: NodeJS.ReadableStream, keys: Keys, history: string[] = []) {
    this.#keys = keys;
    this.#readline = createInterface({
      input: new PassThrough(),
      output: new Writable({ write: (_chunk, _encoding, done) => done() }),
      terminal: true,
      history: history.map(encode).reverse(),
      historySize: 200,
    });
    this.#readline.on('line', (line) => line.trim() && keys.onSubmit(decode(line)));
    emitKeypressEvents(input);
    input.on('keypress', (text: string | undefined, key: Key) => this.#press(text, key));
    input.on('end', keys.onEnd);
  }

  get typing(): Typing {
    const { line, cursor } = this.#readline;
    return { before: decode(line.slice(0, cursor)), after: decode(line.slice(cursor)) };
  }

  get isEmpty(): boolean {
    return this.#readline.line === '';
  }

  erase(): void {
    this.#readline.write(null, { ctrl: true, name: 'e' });
    this.#readline.write(null, { ctrl: true, name: 'u' });
  }

  #press(text: string | undefined, key: Key): void {
    const { name, ctrl, meta, sequence = '' } = key;
    if (name === 'paste-start') this.#pasted = '';
    else if (name === 'paste-end') {
      this.#readline.write(encode(this.#pasted ?? ''));
      this.#pasted = undefined;
    } else if (this.#pasted !== undefined) this.#pasted += sequence;
    else if (ctrl && name === 'c') this.#keys.onInterrupt();
    else if (ctrl && name === 'd' && this.isEmpty) this.#keys.onEnd();
    else if (ctrl && name === 'l') this.#keys.onClear();
    else if (ctrl && name === 'z') this.#keys.onSuspend();
    else if (meta && (name === 'return' || name === 'enter')) this.#readline.write(BREAK);
    else this.#readline.write(text ?? '', key);
    this.#keys.onChange();
  }
}

function encode(text: string): string {
  return clean(text).replace(/[\n\u2028\u2029]/g, BREAK);
}

function decode(line: string): string {
  return clean(line).replaceAll(BREAK, '\n');
}
