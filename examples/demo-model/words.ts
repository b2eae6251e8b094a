/** The script reads no further than this into a message. */
export const MAX_READ_CHARS = 2000;

export const SUGGESTION = 'Research how this project handles retries and timeouts, and write me a report.';

const REQUEST_VERBS = new Set(
  `analyse analyze audit check compare describe examine explain explore find investigate list look read report research
  review scan search study summarise summarize survey write`.split(/\s+/),
);
const FILLER = new Set(
  `about across after all also and any anything are background been before but can closely could deep detail detailed
  does each every everything file files folder for from give handle handled handles has have here how into its just
  like long make mention mentions more need not now one our out over please project say says should some something
  summary take task tell than that the their them then there these they thing this those thorough through use used uses
  want was what when where which who why will with work worker works would you your`.split(/\s+/),
);

// It also finds the words of languages that are written without spaces.
const segmenter = new Intl.Segmenter('en', { granularity: 'word' });

export function wordsOf(text: string): string[] {
  const segments = segmenter.segment(text.slice(0, MAX_READ_CHARS).toLowerCase());
  return [...segments].filter((part) => part.isWordLike).map((part) => part.segment);
}

/** Whether the text begins as a request for work does: "Review ...", "Could you please search ...". */
export function opensAsRequest(text: string): boolean {
  const words = wordsOf(text);
  return words.length > 1 && words.slice(0, 5).some((word) => REQUEST_VERBS.has(word));
}

/** Up to three things to search for: quoted phrases, then the longest words that carry meaning. */
export function keywordsOf(text: string): string[] {
  const phrases = [...text.slice(0, MAX_READ_CHARS).matchAll(/["“`]([^"“”`\n]{2,60})["”`]/g)];
  const words = wordsOf(text)
    .filter((word) => word.length <= 60 && word.length >= (/^[ -~]+$/.test(word) ? 3 : 2))
    .filter((word) => !FILLER.has(word) && !REQUEST_VERBS.has(word))
    .sort((a, b) => b.length - a.length);
  return [...new Set([...phrases.map(([, phrase = '']) => phrase.toLowerCase()), ...words])].slice(0, 3);
}

export function clip(text: string, maxChars: number): string {
  return text.length > maxChars ? `${text.slice(0, maxChars).toWellFormed()}…` : text;
}

/** Short, on one line, and in quotes. */
export function quote(text: string): string {
  return `"${clip(text.slice(0, MAX_READ_CHARS).replace(/\s+/g, ' ').trim(), 100)}"`;
}
