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

  const earlier = useSignal<{ turns: TurnView[]; next?: string }>();
  const { data, error } = useLive<TurnPage>(chatId, {
    when: ({ chats }) => chats.includes(chatId),
    async load(signal, previous) {
      // Only the last turn changes, unless a rewind has dropped it.
      const turns = previous?.turns.slice(0, -1) ?? [];
      const last = previous?.turns.at(-1);
      for (let after = last && String(Number(last.cursor) - 1); after; after = turns.at(-1)?.cursor) {
        const page = await readTurns(chatId, { after }, signal);
        turns.push(...page.turns);
        if (!turns.some(({ turnId }) => turnId === last?.turnId)) break;
        if (!page.next) return { turns, waiting: page.waiting, next: previous?.next };
      }
      const latest = await readBack(undefined, signal);
      earlier.value = undefined;
      return latest;
    },
  });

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
