/** Admitting a Chat Completions request. */

import type { Caller } from '../../protocol/caller.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import type { Attached } from '../../protocol/turn-options.ts';
import { findTurn, lastEventOf } from '../../store/rows.ts';
import type { Tx } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import { liveHosts, resolveAgent } from '../agents/queries.ts';
import { fingerprintOf } from '../threads/ids.ts';
import { forgetOldRequests, forgetRequest, rememberRequest } from '../threads/throwaway-requests.ts';
import { admitMessage, chatWith, createChat, deleteChat } from './chats.ts';
import { hasMadeCalls } from './queries.ts';
import { type Seed, seedChat } from './seed.ts';

export interface CompletionRequest extends Attached {
  agent: string;
  text: string;
  /** The id of a durable chat, or the past of a throwaway one. */
  chat: string | Seed;
  /** A hash of the whole request. */
  fingerprint: string;
  /** The caller's idempotency key. */
  key?: string;
  /** The client says that it has sent this request before, though that may not have arrived. */
  isRetry: boolean;
}

export interface Admitted {
  thread: Thread;
  turn: number;
  /** The last of the chat's events before the turn. */
  after: number;
}

export async function admitCompletion(
  tx: Tx,
  caller: Caller,
  request: CompletionRequest,
  process: string,
): Promise<Admitted> {
  const { chat, text, files, output } = request;
  const agent = await resolveAgent(tx, caller, request.agent);
  // A script that exits when idle cannot be relied on to answer, so it counts only for requests that it received
  // itself.
  const hosts = liveHosts(tx).select('process').where('agent', '=', agent);
  if (!(await hosts.where((eb) => eb('stays', '=', 1).or('process', '=', process)).executeTakeFirst())) {
    throw new EvercrewError('UNAVAILABLE', `No running process serves the agent "${agent}".`);
  }
  if (typeof chat !== 'string') {
    const thread = await createChat(tx, caller, { agent, process });
    const hasKey = request.key !== undefined;
    // Two users may well send the same request, or choose the same key.
    const key = fingerprintOf([thread.user, hasKey, request.key ?? request.fingerprint]);
    await rememberRequest(tx, thread.n, { key, hasKey, isRetry: request.isRetry });
    await seedChat(tx, caller, thread, chat);
    return { thread, turn: (await admitMessage(tx, caller, thread, { text, files, output })).turn, after: 0 };
  }

  const thread = await chatWith(tx, caller, chat, agent);
  const turn = await admitOnce(tx, caller, thread, request);
  const begun = await findTurn(tx.db, turn);
  return { thread, turn, after: begun ? begun.start_event - 1 : await lastEventOf(tx.db, thread) };
}

/**
 * Without an idempotency key, the inbox row keeps the request's fingerprint until the reply has been delivered. A retry
 * finds the row by it, even after a crash. The same text in a request that is not a retry makes a new message.
 */
async function admitOnce(
  tx: Tx,
  caller: Caller,
  chat: Thread,
  { text, files, output, key, fingerprint, isRetry }: CompletionRequest,
) {
  if (key !== undefined)
    return (await admitMessage(tx, caller, chat, { text, files, output, id: `key-${fingerprintOf(key)}` })).turn;
  const awaited = tx.db
    .selectFrom('inbox')
    .select('seq')
    .where((eb) => eb.and({ thread: chat.n, fingerprint }));
  const earlier = isRetry && (await awaited.orderBy('seq', 'desc').limit(1).executeTakeFirst());
  if (earlier) return earlier.seq;
  const { turn } = await admitMessage(tx, caller, chat, { text, files, output });
  await tx.db.updateTable('inbox').set({ fingerprint }).where('seq', '=', turn).execute();
  return turn;
}

/** `mayBeRepeated` is false where the client has had its reply and has no key, so that an equal request is a new one. */
export async function eraseThrowaway(tx: Tx, chat: Thread, mayBeRepeated: boolean): Promise<void> {
  const hasCalled = await hasMadeCalls(tx.db, chat.n);
  // Its calls may have started work that is still adding to its usage.
  if (hasCalled) tx.reach.lockAll();
  const isRemembered = mayBeRepeated && hasCalled;
  if (!isRemembered) await forgetRequest(tx, chat.n);
  await deleteChat(tx, chat);
  if (isRemembered) await forgetOldRequests(tx);
}

export async function markDelivered({ db }: Tx, turn: number, { fingerprint }: CompletionRequest): Promise<void> {
  await db
    .updateTable('inbox')
    .set({ fingerprint: null })
    .where((eb) => eb.and({ seq: turn, fingerprint }))
    .execute();
}
