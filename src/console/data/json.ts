import { messageOf } from '../../protocol/errors.ts';
import { parseExactJson } from '../../protocol/exact-json.ts';
import type { Json } from '../../protocol/json.ts';

/** JSON that a person has typed. A number too long for JavaScript becomes a text with all its digits. */
export function parseJson(text: string, what: string, advice = ''): Json {
  try {
    return parseExactJson(text);
  } catch (error) {
    throw new Error(`${what} is not valid JSON: ${messageOf(error)}. ${advice}`.trim());
  }
}
