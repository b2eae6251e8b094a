import fc from 'fast-check';
import { expect, test } from 'vitest';
import { toJson } from '../../../dist/src/agent/skills/to-json.js';

const shared = { n: 1 };

test.each([
  [undefined, null],
  [10n ** 30n, '1000000000000000000000000000000'],
  [
    [Number.NaN, undefined, () => {}],
    ['NaN', null, null],
  ],
  [
    { when: new Date(0), never: new Date(Number.NaN), gone: undefined },
    { when: '1970-01-01T00:00:00.000Z', never: null },
  ],
  [new Map([['a', new Set([1n])]]), { a: ['1'] }],
  [new Map([[1, 'one']]), [[1, 'one']]],
  [[Buffer.alloc(3), new ArrayBuffer(2), new Blob(['x'])], [3, 2, 1].map((size) => `[binary data, ${size} bytes]`)],
  [new RangeError('Too far.'), { name: 'RangeError', message: 'Too far.' }],
  [
    [shared, shared],
    [{ n: 1 }, { n: 1 }],
  ],
])('a return value becomes JSON (case %#)', (value, json) => {
  expect(toJson(value)).toEqual(json);
});

test('a cycle is an error that names its place', () => {
  const loop = { items: [] };
  loop.items.push(new Map([['back', loop]]));
  expect(() => toJson(loop)).toThrow('the value.items.0.back is circular');
});

test('JSON stays as it is, and anything else survives being stored', () => {
  const options = { seed: 1, numRuns: 300 };
  fc.assert(
    fc.property(fc.json(), (json) => JSON.stringify(toJson(JSON.parse(json))) === JSON.stringify(JSON.parse(json))),
    options,
  );
  const anything = fc.anything({
    withBigInt: true,
    withDate: true,
    withMap: true,
    withSet: true,
    withTypedArray: true,
    withBoxedValues: true,
  });
  fc.assert(
    fc.property(anything, (value) => typeof JSON.stringify(toJson(value)) === 'string'),
    options,
  );
});
