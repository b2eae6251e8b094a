import { dim, plain, type TextStyle } from './style.ts';
import { clean } from './text.ts';

/** Bound now, since a command that hosts agents diverts what their code writes to the streams. */
export const writeOut = process.stdout.write.bind(process.stdout);

/** Data goes to standard output. */
export function print(text: string, paint: TextStyle = plain): void {
  writeOut(`${paint(clean(text))}\n`);
}

/** Everything else goes to standard error. */
export function printNote(text: string): void {
  process.stderr.write(`${clean(text)}\n`);
}

export function printJson(value: unknown): void {
  writeOut(`${escapeJson(JSON.stringify(value))}\n`);
}

/** Escapes the control characters that JSON allows as well. */
export function escapeJson(json: string): string {
  const escaped = (char: string) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return json.replace(/[\x7f-\x9f\u2028-\u202e\u2066-\u2069]/g, escaped);
}

/** The first row is the heading. Only the last column may hold text of any width. */
export function printTable(rows: string[][]): void {
  const widths = rows[0]?.map((_, column) => rows.reduce((most, row) => Math.max(most, row[column]?.length ?? 0), 0));
  for (const [index, row] of rows.entries()) {
    const line = row.map((cell, column) => cell.padEnd(widths?.[column] ?? 0)).join('  ');
    print(line.trimEnd(), index === 0 ? dim : plain);
  }
}

/** Labels and their values, leaving out those with none. */
export function printFields(fields: Record<string, string | undefined>): void {
  const shown = Object.entries(fields).filter((field): field is [string, string] => Boolean(field[1]));
  const width = Math.max(...shown.map(([label]) => label.length)) + 2;
  for (const [label, value] of shown) {
    writeOut(`${dim(label.padEnd(width))}${clean(value).replace(/\n(?=.)/g, `\n${' '.repeat(width)}`)}\n`);
  }
}

/** Sends what other code writes to a stream elsewhere, until the returned function is called. */
export function divert(stream: NodeJS.WriteStream, onText: (text: string) => void): () => void {
  const { write } = stream;
  stream.write = (chunk: string | Uint8Array, ...rest: unknown[]) => {
    onText(Buffer.from(chunk).toString());
    const done = rest.at(-1);
    if (typeof done === 'function') write.call(stream, '', 'utf8', () => done());
    return true;
  };
  return () => {
    stream.write = write;
  };
}

/** Keeps what an agent's module or its skills print out of the command's data. */
export function reserveStdout(): void {
  divert(process.stdout, (text) => process.stderr.write(clean(text)));
}
