import type { Caller } from '../../protocol/caller.ts';
import type { Json } from '../../protocol/json.ts';
import { cut, joinTexts } from '../../protocol/text.ts';
import { pack } from '../../store/packed.ts';
import type { Tx } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import { attach, filesToSend } from '../files/files.ts';
import { generateId } from '../threads/ids.ts';

export interface PastCall {
  name: string;
  arguments: Json;
  result: string;
}

export interface PastTurn {
  prompt: string;
  /** Their ids. */
  files?: string[];
  replies: { text: string; calls: PastCall[] }[];
}

/** A conversation that was held elsewhere. */
export interface Seed {
  instructions: string;
  turns: PastTurn[];
}

/**
 * Fills a new chat with earlier turns. They have already ended, so they emit no events and are never sent to Temporal.
 */
export async function seedChat(tx: Tx, caller: Caller, chat: Thread, { instructions, turns }: Seed): Promise<void> {
  if (instructions) {
    await tx.db
      .updateTable('threads')
      .set({ instructions: pack(instructions) })
      .where('n', '=', chat.n)
      .execute();
  }
  for (const past of turns) {
    const turn = await seedTurn(tx, chat.n, past);
    await attach(tx, chat.n, await filesToSend(tx, caller, chat.user, past.files), { turn, role: 'given' });
  }
}

async function seedTurn({ db, now }: Tx, thread: number, { prompt, replies }: PastTurn): Promise<number> {
  const id = generateId('msg');
  const { seq: turn } = await db
    .insertInto('inbox')
    .values({
      thread,
      kind: 'message',
      sent: 1,
      pending: 0,
      created_at: now,
      notice: pack({ kind: 'message', id, text: cut(prompt) }),
      text: pack(prompt),
    })
    .returning('seq')
    .executeTakeFirstOrThrow();
  await db
    .insertInto('turns')
    .values({
      id: turn,
      thread,
      status: 'completed',
      message_id: id,
      start_event: 0,
      heard: 1,
      step: replies.length,
      ended_at: now,
      text: pack(joinTexts(...replies.map(({ text }) => text))),
    })
    .execute();
  for (const [step, { text, calls }] of replies.entries()) {
    await db
      .insertInto('steps')
      .values({ thread, turn, step, text: pack(text) })
      .execute();
    for (const [position, call] of calls.entries()) {
      const packed = { name: pack(call.name), arguments: pack(call.arguments), result: pack<Json>(call.result) };
      await db
        .insertInto('calls')
        .values({ thread, turn, step, position, call_id: generateId('call'), in_order: 0, ok: 1, ...packed })
        .execute();
    }
  }
  return turn;
}
