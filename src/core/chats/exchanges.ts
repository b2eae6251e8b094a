import type { Caller } from '../../protocol/caller.ts';
import type { ChatMessage, Page, PageRequest } from '../../protocol/resources.ts';
import { keysOf } from '../../store/page-keys.ts';
import { readPage } from '../../store/paging.ts';
import { findTurn } from '../../store/rows.ts';
import type { Reading } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import { userMessage } from './queries.ts';
import { type TurnUpdate, TurnUpdates } from './turn-updates.ts';

/** A turn with all its parts. A report on jobs has no `message`, and a message that waits has no `reply`. */
export interface Exchange {
  turn: number;
  message?: ChatMessage;
  reply: TurnUpdate[];
}

/** The reply of the turn `streaming` is left out. */
export function listExchanges<T>(
  reading: Reading,
  caller: Caller,
  chat: Thread,
  { streaming, ...page }: PageRequest & { streaming?: number },
  encode: (exchange: Exchange) => T,
): Promise<Page<T>> {
  const { db } = reading;
  const prompts = db.selectFrom('inbox').where('thread', '=', chat.n).where('text', 'is not', null);
  return readPage(page, keysOf(prompts, 'seq'), async (turn) => {
    const row = await findTurn(db, turn);
    const reply: TurnUpdate[] = [];
    if (row && turn !== streaming)
      for await (const update of new TurnUpdates(caller, chat, turn).readOnce((body) => body(reading)))
        reply.push(update);
    return encode({ turn, message: row?.message_id === null ? undefined : await userMessage(db, turn), reply });
  });
}
