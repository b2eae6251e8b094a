import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readVerdict, stripLiveTags } from '../../dist/src/protocol/tags.js';
import { cut, summarize } from '../../dist/src/protocol/text.js';

test.each([
  ['Before <worker_result>\n Done. \n</worker_result> after', 'result', 'Done.'],
  ['<worker_question>Why?</worker_question><worker_result>Done.</worker_result>', 'result', 'Done.'],
  ['Hm. <worker_question> Why? </worker_question>', 'question', 'Why?'],
  ['<worker_result>Unclosed', 'result', 'Unclosed'],
  ['<WORKER_QUESTION >Unclosed?', 'question', 'Unclosed?'],
  ['No tag at all.', 'result', 'No tag at all.'],
  ['Stray</worker_result>', 'result', 'Stray'],
  ['<worker_result></worker_result>', 'result', ''],
  ['Done. <worker_question></worker_question>', 'result', 'Done.'],
  ['<worker_result>a < b and <b>c</b></worker_result>', 'result', 'a < b and <b>c</b>'],
])('%j is a %s', (reply, kind, text) => {
  expect(readVerdict(reply)).toEqual({ kind, text });
});

test('no tag ever shows in a result or in live text, however the pieces combine', () => {
  const piece = fc.constantFrom(
    '<worker_result>',
    '</worker_result>',
    '<worker_question>',
    '<worker_',
    '</worker_',
    'result>',
    'question>',
    '<',
    'x',
  );
  const property = fc.property(fc.array(piece, { maxLength: 12 }), (pieces) => {
    const reply = pieces.join('');
    for (const text of [readVerdict(reply).text, stripLiveTags(reply)])
      expect(text).not.toMatch(/<\/?worker_(result|question)>/);
  });
  fc.assert(property, { seed: 1, numRuns: 2000 });
});

test('previews split no character, and summaries are one short line of plain text', () => {
  const property = fc.property(
    fc.string({ unit: 'binary', maxLength: 300, size: 'max' }),
    fc.integer({ min: 2, max: 50 }),
    (text, limit) => {
      expect(cut(text, limit).isWellFormed() && cut(text, limit).length <= limit).toBe(true);
      expect(Buffer.byteLength(summarize(text))).toBeLessThanOrEqual(400);
      expect(summarize(text)).not.toMatch(/[\r\n]/);
    },
  );
  fc.assert(property, { seed: 1, numRuns: 300 });
  expect(summarize('[click](x) <b>\n')).toBe('\\[click\\](x) \\<b\\>');
});
