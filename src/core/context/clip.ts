/** Shortens values for a model, saying where the rest is. */
import { isRecord, type Json } from '../../protocol/json.ts';
import { clipNote } from '../../protocol/prompts.ts';
import { head } from '../../protocol/text.ts';

/** Less than this would save nothing over the note that explains it. */
const MIN_SHARE_CHARS = 300;

/** `total` is the length of the whole, where `text` is already only its head. */
export function clipText(text: string, limit: number, ref: string, total = text.length): string {
  if (total <= limit && total === text.length) return text;
  const shown = head(text, limit);
  return `${shown}\n${clipNote(shown.length, total, ref)}`;
}

/** Servers want a call's arguments back as a JSON object, so each long field is shortened on its own. */
export function clipArguments(args: Json, limit: number, ref: string): Json {
  if (!isRecord(args)) return {};
  const fields = Object.entries(args).map(([key, value]) => ({ key, value, json: JSON.stringify(value) }));
  const share = fairShare(
    fields.map(({ json }) => json.length),
    limit / 2,
  );
  const note = `… [Shortened in this record only; the call got all of it. Its ref is "${ref}".]`;
  const clipped = Object.fromEntries(
    fields.map(({ key, value, json }) => {
      if (json.length <= share) return [key, value];
      return [key, head(typeof value === 'string' ? value : json, share) + note];
    }),
  );
  return JSON.stringify(clipped).length <= Math.max(limit, 4 * MIN_SHARE_CHARS) ? clipped : { arguments: note };
}

/** The length to which the longest values must be cut for all to fit. Short ones leave their share to the others. */
export function fairShare(lengths: number[], total: number): number {
  let left = total;
  for (const [index, length] of lengths.toSorted((a, b) => a - b).entries()) {
    const share = Math.floor(left / (lengths.length - index));
    if (length > share) return Math.max(share, MIN_SHARE_CHARS);
    left -= length;
  }
  return Number.POSITIVE_INFINITY;
}
