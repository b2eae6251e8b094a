import type { Page, PageRequest } from '../protocol/resources.ts';

const DEFAULT_PAGE_SIZE = 100;
/** A page ends early once it is this long, since one item can be megabytes. */
const MAX_PAGE_CHARS = 16 * 1024 * 1024;

export interface KeyRange {
  beyond: '>' | '<';
  after: number;
  order: 'asc' | 'desc';
  limit: number;
}

/** Pages through items that have rising numeric keys. */
export async function readPage<T>(
  { limit = DEFAULT_PAGE_SIZE, after, order = 'asc' }: PageRequest,
  keysIn: (range: KeyRange) => Promise<number[]>,
  load: (key: number) => Promise<T>,
): Promise<Page<T>> {
  const start = order === 'asc' ? 0 : Number.MAX_SAFE_INTEGER;
  const beyond = order === 'asc' ? '>' : '<';
  const keys = await keysIn({ beyond, after: after === undefined ? start : Number(after), order, limit: limit + 1 });
  const items: T[] = [];
  let chars = 0;
  for (const key of keys) {
    if (items.length === limit || chars > MAX_PAGE_CHARS) return { items, next: String(keys[items.length - 1]) };
    const item = await load(key);
    items.push(item);
    chars += JSON.stringify(item).length;
  }
  return { items };
}

export function keysWithin({ after, order, limit }: KeyRange, keys: number[]): number[] {
  const direction = order === 'asc' ? 1 : -1;
  return keys
    .filter((key) => (key - after) * direction > 0)
    .sort((a, b) => (a - b) * direction)
    .slice(0, limit);
}
