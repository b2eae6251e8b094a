import { present } from '../../protocol/json.ts';
import type { Page, PageRequest } from '../../protocol/resources.ts';
import type { ChatSummary } from '../../protocol/views.ts';
import { readPage } from '../../store/paging.ts';
import type { Reading } from '../../store/store.ts';
import { USAGE_COLUMNS, usageOf } from '../../store/usage.ts';
import { columnPrefix, excerptOf, titleOf, VALUE_CHARS } from '../threads/previews.ts';
import { type ChatFilter, chatKeys, chatOfKey, lastTurnOf } from './queries.ts';

/** Chats as a list shows them. */
export async function listChatSummaries(
  { db }: Reading,
  request: PageRequest & ChatFilter,
): Promise<Page<ChatSummary>> {
  return readPage(request, await chatKeys(db, request), async (key) => {
    const n = await chatOfKey(db, key, request);
    const chats = db
      .selectFrom('threads')
      .select(['id', 'agent', 'user_id', 'created_at', 'active_at', ...USAGE_COLUMNS]);
    const chat = await chats.where('n', '=', n).executeTakeFirstOrThrow();
    const last = await lastTurnOf(db, n)
      .select(['status', columnPrefix('error', VALUE_CHARS).as('error')])
      .executeTakeFirst();
    return {
      id: chat.id,
      agent: chat.agent,
      createdAt: chat.created_at,
      activeAt: chat.active_at ?? chat.created_at,
      title: await titleOf(db, n, 'message'),
      usage: usageOf(chat),
      ...present({ user: chat.user_id, status: last?.status, error: last?.error && excerptOf(last.error).text }),
    };
  });
}
