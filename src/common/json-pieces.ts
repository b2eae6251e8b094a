import { PIECE_CHARS, SharedText } from './shared-text.ts';

/** What `JSON.stringify` makes of plain data, in short pieces, so that no long text is copied whole. */
export function* jsonPieces(value: unknown): Generator<string> {
  if (typeof value === 'string' && value.length > PIECE_CHARS) yield* jsonPieces(SharedText.of(value));
  else if (value instanceof SharedText) {
    yield '"';
    // The halves of a surrogate pair that is split are escaped, and a parser joins them again.
    for (const piece of value.pieces()) yield JSON.stringify(piece).slice(1, -1);
    yield '"';
  } else if (Array.isArray(value)) {
    yield '[';
    for (const [index, item] of value.entries()) {
      if (index > 0) yield ',';
      yield* jsonPieces(item ?? null);
    }
    yield ']';
  } else if (typeof value === 'object' && value !== null) {
    let before = '';
    yield '{';
    for (const [name, field] of Object.entries(value)) {
      if (field === undefined) continue;
      yield `${before}${JSON.stringify(name)}:`;
      yield* jsonPieces(field);
      before = ',';
    }
    yield '}';
  } else yield JSON.stringify(value);
}
