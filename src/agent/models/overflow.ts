import type { Refusal } from './refusal.ts';
import type { Overflow } from './types.ts';

/** Few servers have a code for it, so it is known by its wording. */
const TOO_LONG = [
  /context[ _](length|size|window|limit)[ _](has been |was |is )?exceeded/i,
  /exceed(s|ed|ing)?[^.]{0,60}context[ _](length|size|window|limit)/i,
  /max(imum)? (context|prompt|model|input) length/i,
  /(prompt|input|request|conversation)( is| was)? too (long|large)/i,
  /input token count.{0,30} exceeds/i,
  /(greater|longer|larger) than.{0,30} context (length|size|window)/i,
  /tokens when context (the )?overflows/i,
  /reduce the length of the (messages|prompt|input)/i,
  /exceed(s|ed)? (the )?(model|configured) (token )?limit/i,
  /tokens \+ `?max_new_tokens`? must be/i,
  /range of (input|prompt) length should be/i,
  /context (window|length) exceeds/i,
  /(prompt|input)( length)? exceeds (the )?max(imum)? (allowed )?(length|tokens)/i,
  /too many (input )?tokens(?!.{0,20}(wait|per ))/i,
];

const WINDOW = [
  /n_ctx\W{1,4}(\d+)/,
  /> ([\d,]+) maximum/,
  /context limit: [\d +]+> ([\d,]+)/,
  /([\d,]+) maximum context length/,
  /tokens allowed \(?([\d,]+)/,
  /(?:context|prompt|model|input) (?:length|size|window)(?: is| of)?(?: only)? \(?([\d,]+)/i,
  /(?:token|configured) limit(?: of|:) ([\d,]+)/,
  /while limit is ([\d,]+)/,
  /must be <= ([\d,]+)/,
  /length should be \[\d+, ?(\d+)\]/,
];

/** Whether a refusal says that the request was too long. */
export function overflowIn({ status, detail }: Refusal): Overflow | undefined {
  // A rate limit speaks of tokens too, but waiting cures it, unless this one request is over the limit.
  if (status === 429 && !/request too large/i.test(detail)) return undefined;
  // Such a list quotes the messages, whatever they are about.
  if (/\d+ validation errors?\b/.test(detail)) return undefined;
  if (status !== 413 && !TOO_LONG.some((wording) => wording.test(detail))) return undefined;
  const sizes = WINDOW.map((wording) => Number(wording.exec(detail)?.[1]?.replaceAll(',', '')));
  const windowTokens = sizes.find((size) => size > 0);
  return windowTokens ? { certainty: 'certain', windowTokens } : { certainty: 'certain' };
}
