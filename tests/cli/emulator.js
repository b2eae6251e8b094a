const WIDE = /[\p{Script=Han}\p{Script=Hiragana}\p{Script=Katakana}\p{Emoji_Presentation}]/u;
// biome-ignore lint/suspicious/noControlCharactersInRegex: a terminal reads them
const TOKEN = /\x1b\[(\??)([\d;]*)([A-Za-z])|\x1b(?:\[\??[\d;]*)?$|[\s\S]/gu;

/** The private mode by which pretend-terminal.js reports raw input. */
export const RAW_MODE = 9000;
export const PASTE_MODE = 2004;
const WRAP_MODE = 7;

/**
 * As much of a terminal as the chat uses: a scrollback, wide characters, and lines that fold anew on a resize.
 * It throws at any other control sequence. A row holds one entry for each column, so a wide character is followed by ''.
 */
export function emulate(output) {
  const modes = new Set([WRAP_MODE]);
  let [columns, height] = [80, 24];
  let rows = [{ cells: [] }];
  let [x, y] = [0, 0];
  const top = () => Math.max(0, rows.length - height);

  function down() {
    rows[++y] ??= { cells: [] };
  }

  function put(char) {
    const cells = WIDE.test(char) ? [char, ''] : [char];
    if (x + cells.length > columns) {
      if (!modes.has(WRAP_MODE)) throw new Error(`A row does not fit: ${rows[y].cells.join('')}${char}`);
      rows[y].isFolded = true;
      down();
      x = 0;
    }
    for (const cell of cells) rows[y].cells[x++] = cell;
  }

  function resize(newHeight, newColumns) {
    const [old, oldX, oldY] = [rows, x, y];
    const wraps = modes.has(WRAP_MODE);
    let cursor;
    [columns, height, rows, x, y] = [newColumns, newHeight, [{ cells: [] }], 0, 0];
    modes.add(WRAP_MODE);
    for (const [row, { cells, isFolded }] of old.entries()) {
      for (let column = 0; column <= cells.length; column++) {
        if (row === oldY && column === Math.min(oldX, cells.length)) cursor = [x, y];
        if (column < cells.length && cells[column] !== '') put(cells[column] ?? ' ');
      }
      if (isFolded || row === old.length - 1) continue;
      down();
      x = 0;
    }
    [x, y] = cursor;
    if (!wraps) modes.delete(WRAP_MODE);
  }

  function obey(isPrivate, args, command) {
    const [first = 0, ...rest] = args.split(';').filter(Boolean).map(Number);
    if (isPrivate) modes[command === 'h' ? 'add' : 'delete'](first);
    else if (command === 'A') y = Math.max(top(), y - first);
    else if (command === 'C') x++;
    else if (command === 'K') rows[y] = { cells: first === 2 ? [] : rows[y].cells.slice(0, x) };
    else if (command === 'J' && first === 0) {
      rows[y] = { cells: rows[y].cells.slice(0, x) };
      for (let row = y + 1; row < rows.length; row++) rows[row] = { cells: [] };
    } else if (command === 't') resize(...rest);
    else if (command !== 'm') throw new Error(`Unexpected control sequence ${args}${command}`);
  }

  for (const [token, isPrivate, args, command] of output.matchAll(TOKEN)) {
    if (command) obey(isPrivate, args, command);
    else if (token === '\r') x = 0;
    else if (token === '\n') {
      down();
      x = 0;
    } else if (token === '\x1b' && !output.endsWith(token)) throw new Error('Unexpected escape character');
    else if (token.startsWith('\x1b')) break;
    else if (/\p{Cc}/u.test(token)) throw new Error(`Unexpected control character ${JSON.stringify(token)}`);
    else put(token);
  }

  const lines = rows.map(({ cells }) =>
    Array.from(cells, (cell) => cell ?? ' ')
      .join('')
      .trimEnd(),
  );
  return { text: lines.join('\n').trimEnd(), modes, beforeCursor: rows[y].cells.slice(0, x).join('') };
}
