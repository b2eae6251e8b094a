/** Keeps small what a stalled export holds: little of its own, and at most one large item, which exports share. */
import { createHash } from 'node:crypto';
import { jsonPieces } from '../../../common/json-pieces.ts';
import { WeakCache } from '../../../common/weak-cache.ts';
import type { Page, PageRequest } from '../../../protocol/resources.ts';

const MAX_PAGE_CHARS = 64 * 1024;

/** By a hash of their content, since an item such as a job can change between two exports. */
const largeItems = new WeakCache<string, object>();

/** It reads one item at a time, since any may be megabytes. */
export async function readShortPage<T extends object>(
  read: (page: PageRequest) => Promise<Page<T>>,
  after: string | undefined,
): Promise<Page<T>> {
  const items: T[] = [];
  let chars = 0;
  let next = after;
  do {
    const page = await read({ after: next, limit: 1 });
    for (const item of page.items) {
      const hash = createHash('sha256');
      for (const piece of jsonPieces(item)) {
        hash.update(piece);
        chars += piece.length;
      }
      items.push(chars < MAX_PAGE_CHARS ? item : (largeItems.getOrCreate(hash.digest('hex'), () => item) as T));
    }
    next = page.next;
  } while (next !== undefined && chars < MAX_PAGE_CHARS);
  return { items, next };
}
