import fc from 'fast-check';
import { expect, test } from 'vitest';
import { excerptOf } from '../../dist/src/core/threads/previews.js';

const ODD = 'a\0b \ud800 👩‍👧 "\\';

test('wherever a stored text is cut, its excerpt is a true start of it', () => {
  const texts = fc.string({ unit: fc.constantFrom(...ODD, '\n'), minLength: 1 });
  fc.assert(
    fc.property(texts, fc.nat(), (text, seed) => {
      const stored = [...JSON.stringify(text)];
      const length = 1 + (seed % (stored.length - 1));
      const excerpt = excerptOf(stored.slice(0, length).join(''));
      expect(excerpt.isCut && text.startsWith(excerpt.text.slice(0, -1))).toBe(true);
      expect([...JSON.stringify(excerpt.text)].length).toBeGreaterThan(length - 6);
      expect(excerptOf(stored.join(''))).toEqual({ text });
    }),
  );
});
