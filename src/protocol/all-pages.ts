import type { Page, PageRequest } from './resources.ts';

export async function allPages<T>(read: (page: PageRequest) => Promise<Page<T>>): Promise<T[]> {
  const all: T[] = [];
  let after: string | undefined;
  do {
    const { items, next } = await read({ limit: 500, after });
    all.push(...items);
    after = next;
  } while (after);
  return all;
}
