/** A chat's turns: the latest at once, new ones as they come, and earlier ones on request. */
import { useSignal } from '@preact/signals';
import type { PageRequest } from '../../protocol/resources.ts';
import type { TurnPage, TurnView } from '../../protocol/views.ts';
import { api } from '../api/api.ts';
import { chatTitle } from '../data/shared.ts';
import { useLive } from '../live/live.ts';

const PAGE = 25;

async function readTurns(chatId: string, paging: PageRequest, signal?: AbortSignal): Promise<TurnPage> {
  const { items, ...page } = await api.listTurns(chatId, paging, { signal });
  return { ...page, turns: items };
}

/** The title from the sidebar's list, or else the first message, since an old chat may not be in that list. */
export function useTitle(chatId: string): string {
  const { data } = useLive(chatId, {
    load: (signal) => readTurns(chatId, { limit: 1 }, signal),
    isFinal: ({ turns }) => turns.length > 0,
  });
  return chatTitle(chatId) ?? (data?.turns[0]?.message?.text.trim() || chatId);
}

export function useHistory(chatId: string) {
  const readBack = async (after?: string, signal?: AbortSignal) => {
    const page = await readTurns(chatId, { order: 'desc', limit: PAGE, after }, signal);
    return { ...page, turns: page.turns.toReversed() };
  };

  const { data, error } = useLive<TurnPage>(chatId, {
    when: ({ chats }) => chats.includes(chatId),
    async load(signal, previous) {
      if (!previous) return readBack(undefined, signal);
      // A turn that has ended never changes, and only the last can be running.
      const turns = previous.turns.filter(({ status }) => status !== 'running');
      for (;;) {
        const page = await readTurns(chatId, { after: turns.at(-1)?.cursor }, signal);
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
