/** JSON documents whose long lists are read while they are written. */
import { jsonPieces } from '../../../common/json-pieces.ts';
import { PIECE_CHARS } from '../../../common/shared-text.ts';

/** An object in which the named lists are still to be read. */
export type Lazy<T, Lists extends keyof T> = Omit<T, Lists> & Record<Lists, AsyncIterable<object> | []>;

function isLazy(value: unknown): value is AsyncIterable<object> {
  return typeof value === 'object' && value !== null && Symbol.asyncIterator in value;
}

/** The document's text, with each item of a lazy list on a new line. */
export async function* textOf(document: object): AsyncGenerator<string> {
  let chunk = '';
  for await (const pieces of piecesOf(document)) {
    for (const piece of pieces) {
      chunk += piece;
      if (chunk.length < PIECE_CHARS) continue;
      yield chunk;
      chunk = '';
    }
  }
  yield `${chunk}\n`;
}

/** It yields runs of pieces, since awaiting each piece of a large value would be slow. */
async function* piecesOf(object: object): AsyncGenerator<Iterable<string>> {
  let before = '';
  yield ['{'];
  for (const [name, value] of Object.entries(object)) {
    if (value === undefined) continue;
    yield [`${before}${JSON.stringify(name)}:`];
    yield isLazy(value) ? ['['] : jsonPieces(value);
    before = ',';
    if (!isLazy(value)) continue;
    let between = '\n';
    for await (const item of value) {
      yield [between];
      yield* piecesOf(item);
      between = ',\n';
    }
    yield [']'];
  }
  yield ['}'];
}
