import { EvercrewError } from '../../protocol/errors.ts';
import { failureIn } from '../../protocol/swarm.ts';
import { pack, unpack } from '../../store/packed.ts';
import type { Db, Tx } from '../../store/store.ts';
import { type Message, postToOne } from '../mail/mail.ts';
import { settle } from '../transitions/settle-request.ts';
import { remoteSwarmAgents } from './agents.ts';
import { extendChain } from './requests.ts';
import type { Sender } from './rights.ts';

/** The letters that have come to an agent. */
export function received(db: Db, member: number) {
  return db.selectFrom('letters').innerJoin('mail', 'letter', 'seq').where('member', '=', member);
}

/** Passes a reply to whoever sent the message that it answers, provided that the message came to this agent. */
export async function reply(
  tx: Tx,
  sender: Sender,
  message: Message,
  requestId: string,
  control: { key?: string; cause?: number },
) {
  const letters = await received(tx.db, sender.n)
    .select(['seq', 'sender', 'request', 'chain', 'is_reply', 'done_at'])
    .where('message_id', '=', pack(requestId))
    .orderBy('seq')
    .execute();
  // Two senders may have chosen the same id.
  const addressed = letters.filter((letter) => unpack(letter.sender) === message.recipient);
  const candidates = addressed.length > 0 ? addressed : letters;
  const letter =
    candidates.find(({ seq }) => seq === control.cause) ??
    candidates.find(({ done_at }) => done_at === null) ??
    candidates.at(-1);
  if (!letter) {
    throw new EvercrewError(
      'FORBIDDEN',
      `No message with the id ${JSON.stringify(requestId)} has come to "${sender.name}", or it cannot be answered: it is too old, or part of a live stream.`,
    );
  }

  if (letter.request !== null) {
    const failure = failureIn(message);
    await settle(tx, letter.request, failure ? { status: 'failed', failure } : { status: 'completed', reply: message });
    return;
  }
  const [asker] = await remoteSwarmAgents(tx, { name: unpack(letter.sender) });
  // A reply is no hop, but a reply to a reply is: two agents could answer each other for ever.
  const chain = letter.is_reply ? extendChain(tx, unpack(letter.chain), sender.name) : unpack(letter.chain);
  if (asker) await postToOne(tx, { message: { ...message, requestId }, chain, key: control.key, isReply: true }, asker);
}
