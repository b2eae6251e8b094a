import { present } from '../../protocol/json.ts';
import type { Page, PageRequest } from '../../protocol/resources.ts';
import type { ChatSummary } from '../../protocol/views.ts';
import { readPage } from '../../store/paging.ts';
import type { Reading } from '../../store/store.ts';
import { excerptOf, firstPrompt } from '../threads/previews.ts';
import { type ChatFilter, chatKeys } from './queries.ts';

const TITLE_CHARS = 120;

/** Chats as a list shows them. */
export function listChatSummaries({ db }: Reading, request: PageRequest & ChatFilter): Promise<Page<ChatSummary>> {
  return readPage(request, chatKeys(db, request), async (n) => {
    const chats = db.selectFrom('threads').select(['id', 'agent', 'user_id as user', 'created_at']);
    const { id, agent, user, created_at } = await chats.where('n', '=', n).executeTakeFirstOrThrow();
    const first = await firstPrompt(db, n, 'message', TITLE_CHARS);
    const { text } = excerptOf(first?.text ?? null);
    return { id, agent, ...present({ user }), createdAt: created_at, title: text.replace(/\s+/g, ' ').trim() };
  });
}
