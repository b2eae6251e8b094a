/** A chat's turns: the latest at once, new ones as they come, and earlier ones on request. */
import { useSignal } from '@preact/signals';
import type { TurnPage, TurnView } from '../../protocol/views.ts';
import { get, path, withQuery } from '../api/api.ts';
import { chatTitle } from '../data/shared.ts';
import { useLive, useResource } from '../live/live.ts';

const PAGE = 25;

/** The title from the sidebar's list, or else the first message, since an old chat may not be in that list. */
export function useTitle(chatId: string): string {
  const { data } = useResource<TurnPage>(path`v1/chats/${chatId}/turns?limit=1`, {
    isFinal: ({ turns }) => turns.length > 0,
  });
  return chatTitle(chatId) ?? (data?.turns[0]?.message?.text.trim() || chatId);
}

export function useHistory(chatId: string) {
  const read = (query: Record<string, string | number | undefined>, signal?: AbortSignal) =>
    get<TurnPage>(withQuery(path`v1/chats/${chatId}/turns`, query), signal);
  const readBack = async (after?: string, signal?: AbortSignal) => {
    const page = await read({ order: 'desc', limit: PAGE, after }, signal);
    return { ...page, turns: page.turns.toReversed() };
  };

  const { data, error } = useLive<TurnPage>(chatId, {
    when: ({ chats }) => chats.includes(chatId),
    async load(signal, previous) {
      if (!previous) return readBack(undefined, signal);
      // A turn that has ended never changes, and only the last can be running.
      const turns = previous.turns.filter(({ status }) => status !== 'running');
      for (;;) {
        const page = await read({ after: turns.at(-1)?.cursor }, signal);
        turns.push(...page.turns);
        if (!page.next) return { turns, waiting: page.waiting, next: previous.next };
      }
    },
  });

  const earlier = useSignal<{ turns: TurnView[]; next?: string }>();
  const next = (earlier.value ?? data)?.next;
  return {
    error,
    turns: data && [...(earlier.value?.turns ?? []), ...data.turns],
    waiting: data?.waiting ?? [],
    hasEarlier: next !== undefined,
    async loadEarlier() {
      const before = earlier.peek();
      const page = await readBack((before ?? data)?.next);
      earlier.value = { turns: [...page.turns, ...(before?.turns ?? [])], next: page.next };
    },
  };
}
