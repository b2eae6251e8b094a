import { cut } from '../protocol/text.ts';

// biome-ignore-start lint/suspicious/noControlCharactersInRegex: these are the characters to remove
const CURSOR_SEQUENCE = /(?:\x1b\[|\x9b)[0-?]*[ -/]*[@-~]/g;
const STRING_SEQUENCE = /(?:\x1b[\]PX^_]|[\x90\x98\x9d-\x9f])[^\x07\x1b\x90-\x9f\n]*(?:\x07|\x1b\\|\x9c)/g;
// biome-ignore-end lint/suspicious/noControlCharactersInRegex: these are the characters to remove
/** With the marks that override the direction of writing, by which a text can read as another. */
const CONTROL = /[^\P{Cc}\n\t]|[\u202a-\u202e\u2066-\u2069]/gu;

/** Removes all that a terminal would obey instead of showing. Line breaks and tabs stay. */
export function clean(text: string): string {
  return text.replace(/\r\n?/g, '\n').replace(STRING_SEQUENCE, '').replace(CURSOR_SEQUENCE, '').replace(CONTROL, '');
}

export function oneLine(text: string, limit = 200): string {
  return cut(clean(text).replace(/\s+/g, ' ').trim(), limit);
}

export function count(amount: number, noun: string): string {
  return `${amount} ${noun}${amount === 1 ? '' : 's'}`;
}

/** In its largest whole unit, as in `5s` or `3h`. */
export function duration(ms: number): string {
  const seconds = Math.max(0, Math.floor(ms / 1000));
  const units = { d: 86_400, h: 3600, m: 60 };
  const [unit, size] = Object.entries(units).find(([, size]) => seconds >= size) ?? ['s', 1];
  return `${Math.floor(seconds / size)}${unit}`;
}

/** A word as it must be typed into a shell. */
export function shellWord(word: string): string {
  if (/^[\w@%+=:,./-]+$/.test(word)) return word;
  return process.platform === 'win32' ? `"${word}"` : `'${word.replaceAll("'", "'\\''")}'`;
}
