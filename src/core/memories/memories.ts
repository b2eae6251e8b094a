/** The facts that an agent keeps about a user. Each is a row of its own, so chats that write at once lose nothing. */
import type { Caller } from '../../protocol/caller.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import { memoryPrompt } from '../../protocol/prompts.ts';
import type { Memory, Page, PageRequest } from '../../protocol/resources.ts';
import { unpack } from '../../store/packed.ts';
import { keysOf } from '../../store/page-keys.ts';
import { readPage } from '../../store/paging.ts';
import type { Db, Tx } from '../../store/store.ts';
import { listedUser } from '../users/access.ts';

/** About what a fact's id and punctuation add to its text in the prompt. */
const OVERHEAD_CHARS = 50;

export function listMemories(db: Db, request: PageRequest & { user?: string; agent?: string }): Promise<Page<Memory>> {
  const memories = db.selectFrom('memories').where((eb) => eb.and({ user_id: request.user, agent: request.agent }));
  return readPage(request, keysOf(memories, 'n'), async (n) => {
    const row = await db.selectFrom('memories').selectAll().where('n', '=', n).executeTakeFirstOrThrow();
    const { id, agent, user_id: user, created_at: createdAt, updated_at: updatedAt } = row;
    return { id, text: unpack(row.text), agent, user, createdAt, updatedAt };
  });
}

export async function deleteMemory({ db }: Tx, caller: Caller, id: string): Promise<void> {
  const { numDeletedRows } = await db
    .deleteFrom('memories')
    .where((eb) => eb.and({ id, user_id: listedUser(caller) }))
    .executeTakeFirstOrThrow();
  if (numDeletedRows === 0n) throw new EvercrewError('NOT_FOUND', `There is no memory "${id}".`);
}

/** The part of the system prompt that shows a user's facts. If they need more than `roomChars`, the oldest are left out. */
export async function recallMemories(db: Db, user: string, agent: string, roomChars: number): Promise<string> {
  const rows = await db
    .selectFrom('memories')
    .select(['id', 'text'])
    .where((eb) => eb.and({ user_id: user, agent }))
    .orderBy('updated_at', 'desc')
    .orderBy('n', 'desc')
    .execute();
  let chars = 0;
  const shown = rows.filter(({ text }) => {
    chars += text.length + OVERHEAD_CHARS;
    return chars <= roomChars;
  });
  const facts = shown.reverse().map(({ id, text }) => ({ id, text: unpack(text) }));
  return memoryPrompt(facts, rows.length - shown.length);
}
