import { bold, cyan, dim, plain } from '../style.ts';
import { clean, oneLine } from '../text.ts';
import { chop, expandTabs, truncate, wrap } from './layout.ts';
import type { Note, Output } from './output.ts';
import { type Frame, Screen, type Terminal } from './screen.ts';

const SPINNER = '⠋⠙⠹⠸⠼⠴⠦⠧⠇⠏';
const TICK_MS = 100;
const PROMPT = '› ';
const MARGIN = '  ';

/** What is being typed, split at the cursor. */
export interface Typing {
  before: string;
  after: string;
}

type Kind = 'message' | 'reply' | 'note';

/** A conversation on a terminal: the transcript, and below it the reply being written, the status and the input. */
export class LiveOutput implements Output {
  readonly isLive = true;
  readonly #terminal: Terminal;
  readonly #screen: Screen;
  readonly #ticker = setInterval(() => this.redraw(), TICK_MS).unref();
  #lines: string[] = [];
  #last?: Kind;
  /** Whether the transcript ends with the first part of the reply that is being written. */
  #isMidReply = false;
  #draft = '';
  #status: () => Note[] = () => [];
  #typing?: () => Typing;
  #scheduled?: NodeJS.Immediate;
  #isClosed = false;

  constructor(terminal: Terminal) {
    this.#terminal = terminal;
    this.#screen = new Screen(terminal);
  }

  message(text: string): void {
    const rows = wrap(clean(text), this.#width - PROMPT.length);
    this.#add(
      'message',
      rows.map((row, index) => (index === 0 ? cyan(PROMPT) : MARGIN) + bold(row)),
    );
  }

  reply(text: string): void {
    this.#draft = '';
    if (text.trim()) this.#add('reply', this.#replyRows(text.trimEnd()));
    this.#isMidReply = false;
  }

  note({ text, mark, paint = plain }: Note): void {
    const rows = wrap(clean(text), this.#width - (mark ? MARGIN.length : 0));
    this.#add(
      'note',
      rows.map((row, index) => paint(mark ? (index === 0 ? `${mark} ` : MARGIN) + row : row)),
    );
  }

  draft(text: string, { canSettle }: { canSettle: boolean }): number {
    const end = text.trimEnd().lastIndexOf('\n');
    const isTall = canSettle && end > 0 && this.#draftRows(text).length > this.#terminal.rows / 2;
    const settled = isTall && text.slice(0, end).trim() ? end + 1 : 0;
    if (settled > 0) {
      this.#add('reply', this.#replyRows(text.slice(0, end)));
      this.#isMidReply = true;
    }
    this.#draft = text.slice(settled);
    this.refresh();
    return settled;
  }

  showStatus(read: () => Note[]): void {
    this.#status = read;
  }

  showTyping(read: () => Typing): void {
    this.#typing = read;
  }

  /** Redraws soon, once for any number of changes. */
  refresh(): void {
    this.#scheduled ??= setImmediate(() => this.redraw());
  }

  redraw(): void {
    clearImmediate(this.#scheduled);
    this.#scheduled = undefined;
    this.#screen.draw(this.#lines.splice(0), this.#isClosed ? undefined : this.#frame());
  }

  /** Leaves only the transcript on the terminal, until the next redraw. */
  hide(): void {
    this.#screen.draw(this.#lines.splice(0));
  }

  clear(): void {
    this.#screen.clear();
    this.redraw();
  }

  close(): void {
    this.reply(this.#draft);
    this.#isClosed = true;
    clearInterval(this.#ticker);
    this.redraw();
  }

  /** The last column stays unused, because terminals disagree on where the cursor is after writing to it. */
  get #width(): number {
    return Math.max(4, this.#terminal.columns - 1);
  }

  #add(kind: Kind, rows: string[]): void {
    this.#lines = this.#lines.concat(this.#gapBefore(kind), rows);
    this.#last = kind;
    this.refresh();
  }

  #gapBefore(kind: Kind): string[] {
    const isJoined = kind === this.#last && (kind === 'note' || this.#isMidReply);
    return this.#last === undefined || isJoined ? [] : [''];
  }

  #replyRows(text: string): string[] {
    return wrap(this.#isMidReply ? clean(text) : clean(text).replace(/^\s*\n/, ''), this.#width);
  }

  /** No more is laid out than could fill the terminal. */
  #draftRows(text: string): string[] {
    const tail = text.trimEnd().slice(-2 * this.#width * this.#terminal.rows);
    return tail ? this.#replyRows(tail).flatMap((row) => chop(row, this.#width)) : [];
  }

  /** It is never taller than the terminal, since rows that have scrolled off cannot be erased. */
  #frame(): Frame {
    const room = Math.max(1, this.#terminal.rows - 1);
    const input = this.#inputFrame(Math.ceil(room / 2));
    const draft = this.#draftRows(this.#draft);
    const status = this.#statusRows(Math.max(2, Math.floor(room / 3)));
    const hasGap = (this.#last !== undefined || draft.length > 0) && (status.length > 0 || this.#typing);
    const rows = [...(draft.length > 0 ? this.#gapBefore('reply') : []), ...draft, ...(hasGap ? [''] : []), ...status];
    const above = rows.slice(Math.max(0, rows.length - (room - input.rows.length)));
    return { rows: [...above, ...input.rows], cursor: { ...input.cursor, row: above.length + input.cursor.row } };
  }

  #statusRows(room: number): string[] {
    const notes = this.#status();
    const more = { mark: ' ', text: `and ${notes.length - room + 1} more`, paint: dim };
    const spinner = SPINNER[Math.floor(Date.now() / TICK_MS) % SPINNER.length];
    return (notes.length > room ? [...notes.slice(0, room - 1), more] : notes).map(({ text, mark, paint = dim }) =>
      paint(truncate(`${mark ?? spinner} ${oneLine(text, 1000)}`, this.#width)),
    );
  }

  /** Input that is taller than its room shows the part with the cursor. */
  #inputFrame(room: number): Frame {
    if (!this.#typing) return { rows: [''], cursor: { row: 0, before: '' } };
    const width = this.#width - PROMPT.length;
    const rowsOf = (text: string) => text.split('\n').flatMap((line) => chop(expandTabs(line), width));
    const { before, after } = this.#typing();
    const head = rowsOf(before);
    const start = head.pop() ?? '';
    const rows = [...head, ...rowsOf(start + after.slice(0, 2 * width * room))];
    const first = Math.max(0, head.length - room + 1);
    const marginOf = (row: number) => (row === 0 ? cyan(PROMPT) : row === first ? dim('… ') : MARGIN);
    return {
      rows: rows.slice(first, first + room).map((row, index) => marginOf(first + index) + row),
      cursor: { row: head.length - first, before: marginOf(head.length) + start },
    };
  }
}
