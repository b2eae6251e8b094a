import fc from 'fast-check';
import { expect, test } from 'vitest';
import { jsonPieces } from '../../dist/src/common/json-pieces.js';
import { GrowingText, PIECE_CHARS, SharedText } from '../../dist/src/common/shared-text.js';

const text = fc
  .tuple(fc.constantFrom('a', 'ab', '😀"\n'), fc.constantFrom(0, 1, 7, PIECE_CHARS - 1, PIECE_CHARS, PIECE_CHARS + 1))
  .map(([unit, count]) => unit.repeat(count));
const position = fc.nat(4 * PIECE_CHARS);

test('a shared text behaves as the string that it stands for, however its source grows later', () => {
  const property = fc.property(fc.array(text, { maxLength: 4 }), text, position, position, (pieces, tail, from, to) => {
    const source = new GrowingText();
    for (const piece of pieces) source.append(piece);
    const shared = SharedText.of(source).concat(SharedText.of(tail));
    source.append('later');
    const whole = pieces.join('') + tail;

    expect(String(shared.slice(from, to))).toBe(whole.slice(from, to));
    expect(String(shared.slice(0, from).concat(shared.slice(from)))).toBe(whole);
    for (const other of [shared.slice(0, to), shared.slice(from), SharedText.of(tail), SharedText.of(source)])
      expect(shared.startsWith(other)).toBe(whole.startsWith(String(other)));
    expect(JSON.parse([...jsonPieces({ shared, whole })].join(''))).toEqual({ shared: whole, whole });
  });
  fc.assert(property, { seed: 1, numRuns: 100 });
});

test('JSON in pieces is what JSON.stringify writes', () => {
  const property = fc.property(fc.jsonValue(), (json) => {
    const value = { absent: undefined, list: [undefined, json] };
    expect([...jsonPieces(value)].join('')).toBe(JSON.stringify(value));
  });
  fc.assert(property, { seed: 1 });
});
