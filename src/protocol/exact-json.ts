/** `JSON.parse` rounds a long number, such as a 19-digit id, without a word. Here such a number becomes a text instead. */
import type { Json } from './json.ts';

/** With fewer digits before its point, a number can only lose a fraction too small to matter. */
const LONG = /^-?\d{14}/;
const MAY_HOLD_ONE = /\d{14}|\d[eE]\+?\d{3}/;
/** A whole number beyond 2^53 with no more significant digits than this, such as 10^18, was meant to be round. */
const ROUND_DIGITS = 3;

export function parseExactJson(json: string): Json {
  return JSON.parse(quoteLongNumbers(json));
}

/** For JSON that is passed on. A long number stays a number if JavaScript would write it again just as it came. */
export function parseRelayedJson(json: string): Json {
  return JSON.parse(quoteLongNumbers(json, (number) => fitsNumber(number) || String(Number(number)) === number));
}

/** Puts quotes around each number that a JavaScript number cannot hold. Text that is no JSON stays none. */
export function quoteLongNumbers(json: string, fits = fitsNumber): string {
  let quoted = '';
  let copied = 0;
  for (const { 0: number, index } of numbersIn(json)) {
    if (fits(number) || /^\s*:/.test(json.slice(index + number.length, index + number.length + 20))) continue;
    quoted += `${json.slice(copied, index)}"${number}"`;
    copied = index + number.length;
  }
  return quoted + json.slice(copied);
}

/** Whether a number, written as in JSON, keeps its digits as a JavaScript number. */
export function fitsNumber(text: string): boolean {
  const number = Number(text);
  if (!Number.isFinite(number)) return false;
  if (!LONG.test(text)) return true;
  const digits = significantDigits(text);
  if (Math.abs(number) > Number.MAX_SAFE_INTEGER) return digits.length <= ROUND_DIGITS;
  return digits === significantDigits(String(number));
}

/** A long number that is written just as JavaScript would write it after rounding, so its true digits may be lost. */
export function findRoundedNumber(json: string): string | undefined {
  for (const [number] of numbersIn(json)) if (!fitsNumber(number) && String(Number(number)) === number) return number;
  return undefined;
}

function significantDigits(number: string): string {
  const digits = number.replace(/[eE].*|\D/g, '');
  let end = digits.length;
  while (digits[end - 1] === '0') end--;
  return digits.slice(0, end);
}

/** The numbers outside of strings, if any of them may be long. */
function* numbersIn(json: string): Generator<RegExpExecArray> {
  if (!MAY_HOLD_ONE.test(json)) return;
  const token = /"|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?/g;
  for (let match = token.exec(json); match; match = token.exec(json)) {
    if (match[0] !== '"') yield match;
    else {
      // By hand, since a pattern for a whole string overflows the stack on a long one.
      let end = token.lastIndex;
      while (end < json.length && json[end] !== '"') end += json[end] === '\\' ? 2 : 1;
      token.lastIndex = end + 1;
    }
  }
}
