/**
 * Long texts that many readers use without copying them. A string will not do for one that grows: V8 copies all of it
 * at the first look after each `+=`, and each slice keeps that copy alive.
 */

/** The most that is copied at once. */
export const PIECE_CHARS = 16 * 1024;

/** What it holds at a position never changes. */
interface Source {
  readonly length: number;
  slice(from: number, to: number): string;
}

interface Range {
  source: Source;
  from: number;
  to: number;
}

/** A text that is only appended to. */
export class GrowingText implements Source {
  readonly #full: string[] = [];
  #rest = '';

  get length(): number {
    return this.#full.length * PIECE_CHARS + this.#rest.length;
  }

  append(text: string): void {
    this.#rest += text;
    while (this.#rest.length >= PIECE_CHARS) {
      this.#full.push(this.#rest.slice(0, PIECE_CHARS));
      this.#rest = this.#rest.slice(PIECE_CHARS);
    }
  }

  slice(from: number, to = this.length): string {
    let text = '';
    for (let start = from - (from % PIECE_CHARS); start < to; start += PIECE_CHARS) {
      text += (this.#full[start / PIECE_CHARS] ?? this.#rest).slice(Math.max(0, from - start), to - start);
    }
    return text;
  }
}

/** An unchanging text that consists of ranges of other texts. Its methods mean what a string's do. */
export class SharedText {
  static readonly EMPTY = new SharedText([]);
  readonly length: number;
  readonly #ranges: Range[];

  private constructor(ranges: Range[]) {
    this.#ranges = ranges.filter(({ from, to }) => from < to);
    this.length = this.#ranges.reduce((sum, { from, to }) => sum + to - from, 0);
  }

  static of(source: Source, length = source.length): SharedText {
    return new SharedText([{ source, from: 0, to: Math.min(length, source.length) }]);
  }

  concat(other: SharedText): SharedText {
    const last = this.#ranges.at(-1);
    const [first, ...rest] = other.#ranges;
    // Otherwise a text that is put together token by token would have a range for each.
    const isContinued = last && first && last.to === first.from && last.source === first.source;
    if (isContinued) return new SharedText([...this.#ranges.slice(0, -1), { ...last, to: first.to }, ...rest]);
    return new SharedText([...this.#ranges, ...other.#ranges]);
  }

  /** Neither position may be negative. */
  slice(start: number, end = this.length): SharedText {
    let passed = 0;
    return new SharedText(
      this.#ranges.map(({ source, from, to }) => {
        const shift = from - passed;
        passed += to - from;
        return { source, from: Math.max(from, start + shift), to: Math.min(to, end + shift) };
      }),
    );
  }

  /** It compares no characters where both have the same range of the same source. */
  startsWith(prefix: SharedText): boolean {
    if (prefix.length > this.length) return false;
    let passed = 0;
    return prefix.#ranges.every(({ source, from, to }) => {
      const own = this.slice(passed, passed + to - from);
      passed += to - from;
      const [first] = own.#ranges;
      if (first?.from === from && first.to === to && first.source === source) return true;
      let at = from;
      for (const piece of own.pieces()) {
        if (piece !== source.slice(at, at + piece.length)) return false;
        at += piece.length;
      }
      return true;
    });
  }

  /** A piece may end between the halves of a surrogate pair. */
  *pieces(): Generator<string> {
    for (const { source, from, to } of this.#ranges) {
      for (let at = from; at < to; at += PIECE_CHARS) yield source.slice(at, Math.min(to, at + PIECE_CHARS));
    }
  }

  toString(): string {
    return [...this.pieces()].join('');
  }
}
