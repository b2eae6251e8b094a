/** Fits text to a terminal's columns. */
import { createInterface, type Interface } from 'node:readline';
import { Readable } from 'node:stream';

const TAB = '    ';
const ASCII = /^[ -~]*$/;
const LIST_MARGIN = /^ *(?:(?:[-*•]|\d+[.)]) +)?/;
const segmenter = new Intl.Segmenter();
let ruler: Interface | undefined;

/**
 * How many columns a text takes. Node has no public function for that, so this reads the cursor's position after a
 * readline prompt.
 */
function widthOf(text: string): number {
  if (ASCII.test(text)) return text.length;
  ruler ??= createInterface({ input: Readable.from([]) });
  ruler.setPrompt(text);
  return ruler.getCursorPos().cols;
}

export function expandTabs(text: string): string {
  return text.replaceAll('\t', TAB);
}

/** Breaks one line wherever a row is full, but never inside a character. */
export function chop(line: string, width: number): string[] {
  const rows = [''];
  let used = 0;
  for (const char of charactersOf(line)) {
    const size = widthOf(char);
    if (used > 0 && used + size > width) {
      rows.push('');
      used = 0;
    }
    rows[rows.length - 1] += char;
    used += size;
  }
  return rows;
}

/** Breaks text between words, keeping indents. A word that is wider than a row, such as a URL, stays whole. */
export function wrap(text: string, width: number): string[] {
  return expandTabs(text)
    .split('\n')
    .flatMap((line) => {
      const margin = LIST_MARGIN.exec(line)?.[0].length ?? 0;
      const indent = ' '.repeat(margin < width / 2 ? margin : 0);
      const rows = [''];
      let used = 0;
      for (const word of line.match(/ *[^ ]+/g) ?? []) {
        const isFull = used > margin && used + widthOf(word) > width;
        const placed = isFull ? indent + word.trimStart() : word;
        if (isFull) rows.push('');
        rows[rows.length - 1] += placed;
        used = (isFull ? 0 : used) + widthOf(placed);
      }
      return rows;
    });
}

export function truncate(line: string, width: number): string {
  return widthOf(line) <= width ? line : `${chop(line, width - 1)[0]}…`;
}

/** Segmenting takes quadratic time in Node 20, so a long line goes through in pieces. */
function* charactersOf(line: string): Generator<string> {
  if (ASCII.test(line)) return yield* line;
  let carried = '';
  for (const piece of line.match(/.{1,256}/gsu) ?? []) {
    const characters = Array.from(segmenter.segment(carried + piece), ({ segment }) => segment);
    carried = characters.pop() ?? '';
    yield* characters;
  }
  if (carried) yield carried;
}
