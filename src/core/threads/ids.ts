import { createHash, randomBytes } from 'node:crypto';
import { EvercrewError } from '../../protocol/errors.ts';
import { isRecord } from '../../protocol/json.ts';
import type { Thread } from '../../store/tables.ts';

/** Among a billion ids of 80 bits, the chance that any two are alike is under one in a million. */
const ID_BYTES = 10;

/** No longer than it must be, because people repeat these ids. */
export function generateId(prefix: string, separator = '-'): string {
  return prefix + separator + randomBytes(ID_BYTES).toString('hex');
}

/** An id that is always the same for this content, and as unlikely to be taken as a generated one. */
export function stableId(prefix: string, content: unknown): string {
  return `${prefix}-${createHash('sha256')
    .update(JSON.stringify(content))
    .digest('hex')
    .slice(0, 2 * ID_BYTES)}`;
}

/**
 * An id that is always the same for this content. It is short, for a model to copy, so other content may have it
 * already: the caller must look, and then derive another.
 */
export function deriveId(prefix: string, content: unknown): string {
  return stableId(prefix, content).slice(0, prefix.length + 13);
}

/** A hash of a request's content that ignores the order of its keys. */
export function fingerprintOf(content: unknown): string {
  const sorted = (_key: string, value: unknown) =>
    isRecord(value) ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1))) : value;
  return createHash('sha256').update(JSON.stringify(content, sorted)).digest('base64url').slice(0, 22);
}

/** An id that is already taken is a repeat if the content is the same, and a conflict if not. */
export function assertRepeat(what: string, id: string, found: { fingerprint: string | null }, fingerprint: string) {
  if (found.fingerprint !== fingerprint) {
    throw new EvercrewError('CONFLICT', `The ${what} id "${id}" was already used with other content.`);
  }
}

/** The same for a thread. One that someone else owns is a conflict, with no hint of whether its content is the same. */
export function assertOwnRepeat(
  what: string,
  id: string,
  found: Thread,
  fingerprint: string,
  user: string | undefined,
) {
  if (found.user !== (user ?? null))
    throw new EvercrewError('CONFLICT', `The ${what} id "${id}" is taken. Choose another.`);
  assertRepeat(what, id, found, fingerprint);
}
