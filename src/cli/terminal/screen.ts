import { stripVTControlCharacters } from 'node:util';
import { chop } from './layout.ts';

const CLEAR_BELOW = '\x1b[J';
const WRAP_OFF = '\x1b[?7l';
const WRAP_ON = '\x1b[?7h';
/** Terminals that know these show a frame only once it is whole. Others ignore them. */
const BEGIN_FRAME = '\x1b[?2026h';
const END_FRAME = '\x1b[?2026l';

export interface Terminal {
  readonly columns: number;
  readonly rows: number;
  write(text: string): void;
}

/** The rows at the bottom that are redrawn, each no wider than the terminal, and where the cursor rests among them. */
export interface Frame {
  rows: string[];
  cursor: { row: number; before: string };
}

const up = (rows: number) => (rows > 0 ? `\x1b[${rows}A` : '');

/** A terminal as a transcript, which only grows and stays in the scrollback, with a few changing rows below it. */
export class Screen {
  readonly #terminal: Terminal;
  #shown?: Frame;
  #shownAt = 0;

  constructor(terminal: Terminal) {
    this.#terminal = terminal;
  }

  /** Adds lines to the transcript, and replaces the rows below it. With no frame, it leaves nothing there. */
  draw(lines: string[], frame?: Frame): void {
    const { columns } = this.#terminal;
    const isSame = columns === this.#shownAt && JSON.stringify(frame) === JSON.stringify(this.#shown);
    if (lines.length === 0 && isSame) return;

    let text = this.#erase() + lines.map((line) => `${line}\r\n`).join('');
    if (frame) {
      const { rows, cursor } = frame;
      // Terminals disagree on the width of some characters. With wrapping off a row stays one row all the same, and
      // writing its beginning again puts the cursor where this terminal thinks it belongs.
      text += `${WRAP_OFF}${rows.join('\r\n')}${up(rows.length - 1 - cursor.row)}\r${cursor.before}${WRAP_ON}`;
    }
    this.#terminal.write(BEGIN_FRAME + text + END_FRAME);
    this.#shown = frame;
    this.#shownAt = columns;
  }

  /** Empties the whole terminal, as Ctrl-L does in a shell. */
  clear(): void {
    this.#terminal.write('\x1b[H\x1b[2J');
    this.#shown = undefined;
  }

  #erase(): string {
    if (!this.#shown) return '';
    const { columns } = this.#terminal;
    const { rows, cursor } = this.#shown;
    // A terminal that has become narrower has folded the rows that no longer fit.
    const heightOf = (row: string) =>
      columns < this.#shownAt ? chop(stripVTControlCharacters(row), columns).length : 1;
    const height = [...rows.slice(0, cursor.row), cursor.before].reduce((sum, row) => sum + heightOf(row), 0);
    // From the top left corner, tmux would copy the screen into its scrollback first. So the first row goes by itself.
    return `\r${up(height - 1)}\x1b[2K\x1b[C${CLEAR_BELOW}\r`;
  }
}
