/** Keeps a repeated request from running its skills again in a new throwaway chat, in any process that uses the store. */
import { EvercrewError } from '../../protocol/errors.ts';
import type { Tx } from '../../store/store.ts';
import { threadsInTurn } from './unfinished.ts';

/** How many requests are remembered after their chats have been erased. */
const MAX_REMEMBERED = 10_000;

export interface ThrowawayRequest {
  /** A hash of the idempotency key, or else of the whole request. */
  key: string;
  hasKey: boolean;
  isRetry: boolean;
}

/** Throws if the request must not run again. */
export async function rememberRequest({ db, reach }: Tx, chat: number, request: ThrowawayRequest): Promise<void> {
  const { key, hasKey, isRetry } = request;
  if (hasKey || isRetry) await reach.lock(`throwaway request ${key}`);
  // That its chat exists does not show that a request is running: a gateway that is killed leaves its chats behind.
  const running = threadsInTurn(db).clearSelect().select('n');
  const earlier = db
    .selectFrom('throwaway_requests')
    .select('n')
    .where('key', '=', key)
    .where((eb) => (hasKey ? eb('has_called', '=', 1).or('chat', 'in', running) : eb('has_called', '=', 1)));
  if ((hasKey || isRetry) && (await earlier.limit(1).executeTakeFirst())) {
    const problem = hasKey
      ? 'A request with this Idempotency-Key is still running, or has called skills.'
      : 'An earlier attempt at this request was cut off after it had called skills.';
    throw new EvercrewError('CONFLICT', `${problem} To get a reply again, name a durable chat in Evercrew-Chat.`);
  }
  await db.insertInto('throwaway_requests').values({ key, chat }).execute();
}

/** This is written before the skill runs, since a process that is killed cannot write it afterwards. */
export async function markCalled({ db }: Tx, chat: number): Promise<void> {
  await db.updateTable('throwaway_requests').set({ has_called: 1 }).where('chat', '=', chat).execute();
}

export async function forgetRequest({ db }: Tx, chat: number): Promise<void> {
  await db.deleteFrom('throwaway_requests').where('chat', '=', chat).execute();
}

export async function forgetOldRequests({ db }: Tx): Promise<void> {
  const ended = db.selectFrom('throwaway_requests').select('n').where('chat', 'is', null);
  await db
    .deleteFrom('throwaway_requests')
    .where('chat', 'is', null)
    .where('n', '<=', ended.orderBy('n', 'desc').limit(1).offset(MAX_REMEMBERED))
    .execute();
}
