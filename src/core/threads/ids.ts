import { createHash, randomBytes } from 'node:crypto';
import { EvercrewError } from '../../protocol/errors.ts';
import { isRecord } from '../../protocol/json.ts';

/** Short, because models and people repeat these ids. */
export function generateId(prefix: string): string {
  return `${prefix}-${randomBytes(6).toString('hex')}`;
}

/** An id of the same form that is always the same for this content. */
export function deriveId(prefix: string, content: unknown): string {
  return `${prefix}-${createHash('sha256').update(JSON.stringify(content)).digest('hex').slice(0, 12)}`;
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
