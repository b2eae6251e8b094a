/** Edit and regenerate: a rewind and a new message in one transaction. Each returns the turn to follow, if there is one. */

import type { Caller } from '../../protocol/caller.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import { turnOfReply } from '../../protocol/events.ts';
import { unpack } from '../../store/packed.ts';
import type { Db, Tx } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import { admitMessage, messageFingerprint, messageKey } from '../chats/chats.ts';
import { filesOfTurn, filesToSend } from '../files/files.ts';
import { findPosted } from '../threads/inbox.ts';
import { currentTurn } from '../turns/current-turn.ts';
import { assertMayInstruct } from '../users/access.ts';
import { countAdmission } from '../users/limits.ts';
import { findCut, getCut } from './cut.ts';
import { rewindChat } from './rewind.ts';

export interface Message {
  id: string;
  text: string;
  files?: string[];
}

/** Puts a message in the place of the one with its id. The chat's last message, sent again unchanged, is only a repeat. */
export async function editMessage(tx: Tx, caller: Caller, chat: Thread, message: Message): Promise<number> {
  const old = await findPosted(tx.db, messageKey(chat, message.id));
  const files = await filesToSend(tx, caller, chat.user, message.files);
  const isRepeat =
    old?.fingerprint === messageFingerprint(message.text, files) && (await isLastMessage(tx.db, chat, old.seq));
  return old && !isRepeat
    ? replace(tx, caller, chat, old.seq, message)
    : (await admitMessage(tx, caller, chat, message)).turn;
}

/**
 * Drops all that came after the message `after`, and answers again. `replyId` is the reply that the caller wants gone. A
 * repeated request finds that gone already, or without one finds a reply under way, and joins the new reply.
 */
export async function regenerate(tx: Tx, caller: Caller, chat: Thread, after: string, replyId = after) {
  const { db } = tx;
  assertMayInstruct(caller, chat);
  const { turn } = await getCut(db, chat, after);
  const current = await currentTurn(tx, caller, chat);
  const isRepeat =
    turnOfReply(replyId) !== undefined && replyId !== after
      ? !(await findCut(db, chat, replyId))
      : current &&
        !current.isHeld &&
        (await isLastMessage(db, chat, turn)) &&
        current.turn === (await turnAfter(db, chat, after, turn));
  if (isRepeat) return turnAfter(db, chat, after, turn);

  if (turnOfReply(after) === undefined) return resendMessage(tx, caller, chat, after);
  // What follows a reply is a report on jobs, and a rewind has those reported again.
  await countAdmission(tx, chat);
  await rewindChat(tx, chat, { turn: turn + 1 });
  return turnAfter(db, chat, after, turn);
}

/** Sends a user's message again, with its files and its output schema, and with `text` in place of its own. */
export async function resendMessage(tx: Tx, caller: Caller, chat: Thread, id: string, text?: string): Promise<number> {
  const { db } = tx;
  if (turnOfReply(id) !== undefined)
    throw new EvercrewError('BAD_REQUEST', `"${id}" is a reply. Name the user's message that it answers.`);
  const { turn } = await getCut(db, chat, id);
  const row = await db.selectFrom('inbox').select(['text', 'options']).where('seq', '=', turn).executeTakeFirst();
  const files = (await filesOfTurn(db, chat.n, turn, 'given'))?.map((file) => file.id);
  const output = unpack(row?.options)?.output?.schema;
  return replace(tx, caller, chat, turn, { id, text: text ?? unpack(row?.text) ?? '', files, output });
}

async function replace(tx: Tx, caller: Caller, chat: Thread, old: number, message: Parameters<typeof admitMessage>[3]) {
  await tx.db.updateTable('inbox').set({ key: null }).where('seq', '=', old).execute();
  // First, since a user may see an operator's file only while a chat of theirs has it.
  const { turn } = await admitMessage(tx, caller, chat, message);
  await rewindChat(tx, chat, { turn: old }, turn);
  return turn;
}

async function isLastMessage(db: Db, chat: Thread, seq: number): Promise<boolean> {
  const later = db.selectFrom('inbox').select('seq').where('thread', '=', chat.n).where('seq', '>', seq);
  return !(await later.where('kind', '=', 'message').limit(1).executeTakeFirst());
}

/** The turn whose reply comes straight after a message of the turn `own`. */
async function turnAfter(db: Db, chat: Thread, messageId: string, own: number): Promise<number | undefined> {
  if (turnOfReply(messageId) === undefined) return own;
  const later = db.selectFrom('inbox').select('seq').where('thread', '=', chat.n).where('seq', '>', own);
  const begun = db.selectFrom('turns').select('id').where('thread', '=', chat.n).where('id', '>', own);
  const next = later.where((eb) => eb('pending', '=', 1).or('seq', 'in', begun));
  return (await next.orderBy('seq').limit(1).executeTakeFirst())?.seq;
}
