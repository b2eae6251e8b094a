/** Reads the start of a stored value, so that a value of megabytes is neither fetched nor parsed. */

import { sql } from 'kysely';
import { asText, type Json } from '../../protocol/json.ts';
import type { Preview } from '../../protocol/text.ts';
import type { Excerpt } from '../../protocol/views.ts';
import type { Db } from '../../store/store.ts';

/** How many characters a view includes of a text that people read, and of a value that they can expand. */
export const PROSE_CHARS = 16_000;
export const VALUE_CHARS = 2000;
const TITLE_CHARS = 120;

/** The start of a packed column. */
export function columnPrefix(column: string, chars: number) {
  return sql<string | null>`substr(${sql.ref(column)}, 1, ${sql.lit(chars)})`;
}

/** Decodes the JSON prefix that `columnPrefix` selected. */
export function excerptOf(start: string | null): Excerpt {
  if (start === null) return { text: '' };
  const whole = parse(start);
  if (whole !== undefined) return { text: asText(whole) };
  if (!start.startsWith('"')) return { text: `${start}…`, isCut: true };
  // The cut may have fallen inside an escape, of which the longest has six characters.
  for (let end = start.length; end > Math.max(0, start.length - 6); end--) {
    const text = parse(`${start.slice(0, end)}"`);
    if (typeof text === 'string') return { text: `${text}…`, isCut: true };
  }
  return { text: '…', isCut: true };
}

export function previewOf(start: string | null, ref: string): Preview {
  const { text, isCut } = excerptOf(start);
  return isCut ? { text, ref } : { text };
}

function parse(json: string): Json | undefined {
  try {
    return JSON.parse(json);
  } catch {
    return undefined;
  }
}

export function firstPrompt(db: Db, thread: number, kind: 'message' | 'task', chars: number) {
  return db
    .selectFrom('inbox')
    .select(['seq', columnPrefix('text', chars).as('text')])
    .where((eb) => eb.and({ thread, kind }))
    .orderBy('seq')
    .limit(1)
    .executeTakeFirst();
}

/** The start of a chat's first message or of a job's task, on one line. */
export async function titleOf(db: Db, thread: number, kind: 'message' | 'task'): Promise<string> {
  const first = await firstPrompt(db, thread, kind, TITLE_CHARS);
  return excerptOf(first?.text ?? null)
    .text.replace(/\s+/g, ' ')
    .trim();
}
