/** Standard input as text, however the file behind it was saved. */
import { isUtf8 } from 'node:buffer';
import { createInterface } from 'node:readline';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { decodeText, UNREADABLE } from '../common/files/decode-text.ts';
import { EvercrewError } from '../protocol/errors.ts';

/** Yields each line as soon as it is whole, so that a program can hold a conversation through a pipe. */
export async function* readLines(input: AsyncIterable<Buffer> = process.stdin): AsyncGenerator<string> {
  // Latin-1 keeps every byte as it is, so that each line can be checked by itself.
  const bytes = Readable.from(asUtf8(input), { objectMode: false }).setEncoding('latin1');
  let number = 0;
  for await (const raw of createInterface({ input: bytes, crlfDelay: Number.POSITIVE_INFINITY })) {
    number++;
    const line = Buffer.from(raw, 'latin1');
    if (!isUtf8(line) || line.includes(0)) throw unreadable(`Line ${number} of the input`);
    // Files that were joined have a byte-order mark each, and DOS editors end a file with Ctrl-Z.
    const text = line.toString().replace(/^\ufeff/, '');
    yield text.endsWith('\x1a') ? text.slice(0, -1) : text;
  }
}

/** An argument's text, or all of standard input for `-`. */
export async function textOf(argument: string): Promise<string> {
  if (argument !== '-') return argument;
  const lines: string[] = [];
  for await (const line of readLines()) lines.push(line);
  const text = lines.join('\n').trimEnd();
  if (text) return text;
  throw new EvercrewError('BAD_REQUEST', 'The text is "-", which reads standard input, but that is empty.');
}

async function* asUtf8(input: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  const chunks = input[Symbol.asyncIterator]();
  const rest = { [Symbol.asyncIterator]: () => chunks };
  const first = await chunks.next();
  if (first.done) return;
  if (decodeText(first.value).encoding === 'utf-8') {
    yield first.value;
    yield* rest;
    return;
  }
  const { text } = decodeText(Buffer.concat([first.value, await buffer(Readable.from(rest))]));
  if (text.includes(UNREADABLE)) throw unreadable('The input');
  yield Buffer.from(text);
}

function unreadable(what: string): EvercrewError {
  return new EvercrewError('BAD_REQUEST', `${what} is not valid Unicode text. Save or convert it as UTF-8.`);
}
