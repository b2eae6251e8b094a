/** Drops the end of a chat. Its events and its approvals stay, as the record of what was done. */
import { turnIdOf } from '../../protocol/events.ts';
import { NO_USAGE } from '../../protocol/usage.ts';
import { pack, unpack } from '../../store/packed.ts';
import { findTurn, planOf, runningTurn } from '../../store/rows.ts';
import type { Tx } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import { stopTurn } from '../chats/chats.ts';
import { emitOwnEvent } from '../threads/events.ts';
import { type Cut, keepSummary, planBefore } from './cut.ts';
import { dropStartedWork, repeatDroppedReports, resyncPlan, startOf } from './started-work.ts';

/** `spared` is a message that has just been admitted to take the place of what is dropped. */
export async function rewindChat(tx: Tx, chat: Thread, cut: Cut, spared = 0): Promise<void> {
  const { db } = tx;
  const running = await runningTurn(db, chat.n);
  if (running && running.id >= cut.turn) await stopTurn(tx, chat, {});
  const withdrawn = await withdrawMessages(tx, chat, cut, spared);
  const turns = await db
    .selectFrom('turns')
    .select(['id', 'start_event'])
    .where('thread', '=', chat.n)
    .where('id', '>=', cut.turn)
    .orderBy('id')
    .execute();
  const [first] = turns;
  if (!first && withdrawn.length === 0) return;

  const since = first && (await startOf(db, chat, first));
  if (first && since) {
    await dropStartedWork(tx, chat, first.id, since);
    const plan = await planBefore(db, chat.n, first.start_event);
    await db
      .updateTable('threads')
      .set({ plan: pack(plan), token_bias: 0 })
      .where('n', '=', chat.n)
      .execute();
  }
  await deleteTurns(tx, chat, cut, spared);
  const turnIds = [...turns.map(({ id }) => id), ...withdrawn].map(turnIdOf);
  const tasks = await planOf(db, chat.n);
  await emitOwnEvent(tx, chat, { name: 'rewind', data: { turnIds, keepsMessage: cut.keepsMessage, tasks } });
  if (since) await resyncPlan(tx, chat, since);
  await repeatDroppedReports(tx, chat, cut.turn);

  const summary = await db.deleteFrom('summaries').where('thread', '=', chat.n).returningAll().executeTakeFirst();
  if (summary && summary.turn < cut.turn) await keepSummary(tx, chat, summary);
  tx.announce(`ended:${chat.n}`);
}

/** Messages that still wait get no turn, but whoever waits for their replies needs an end. */
async function withdrawMessages(tx: Tx, chat: Thread, cut: Cut, spared: number): Promise<number[]> {
  const waiting = await tx.db
    .selectFrom('inbox')
    .select(['seq', 'notice'])
    .where((eb) => eb.and({ thread: chat.n, kind: 'message', pending: 1 }))
    .where('seq', '>=', cut.turn)
    .where('seq', '<>', spared)
    .orderBy('seq')
    .execute();
  for (const { seq, notice } of waiting) {
    const turn = { turnId: turnIdOf(seq), messageId: (unpack(notice) as { id: string }).id };
    await emitOwnEvent(tx, chat, { name: 'start', data: { ...turn, cause: 'message' } });
    await emitOwnEvent(tx, chat, { name: 'end', data: { ...turn, status: 'stopped', text: '', usage: NO_USAGE } });
  }
  return waiting.map(({ seq }) => seq);
}

async function deleteTurns({ db }: Tx, { n }: Thread, { turn: from, keepsMessage }: Cut, spared: number) {
  const firstGone = keepsMessage ? from + 1 : from;
  await db.deleteFrom('steps').where('thread', '=', n).where('turn', '>=', from).execute();
  await db.deleteFrom('model_calls').where('thread', '=', n).where('turn', '>=', from).execute();
  // An approval shows its call. With no step, a call is no part of the transcript.
  const approved = db.selectFrom('approvals').select(['turn', 'step', 'position']).where('thread', '=', n);
  await db
    .deleteFrom('calls')
    .where('thread', '=', n)
    .where('turn', '>=', from)
    .where((eb) => eb(eb.refTuple('turn', 'step', 'position'), 'not in', approved.$asTuple('turn', 'step', 'position')))
    .execute();
  const kept = db.selectFrom('calls').select('call_id').where('thread', '=', n);
  await db.deleteFrom('call_notes').where('thread', '=', n).where('call_id', 'not in', kept).execute();
  await db
    .updateTable('attachments')
    .set({ thread: null })
    .where('thread', '=', n)
    .where('turn', '<>', spared)
    .where((eb) => eb('turn', '>=', firstGone).or(eb('turn', '=', from).and('role', '<>', 'given')))
    .execute();
  await db.deleteFrom('turns').where('thread', '=', n).where('id', '>=', firstGone).execute();
  if (keepsMessage && (await findTurn(db, from))) {
    const unanswered = { status: 'stopped', step: 0, text: pack(''), error: null, output: null } as const;
    await db.updateTable('turns').set(unanswered).where('id', '=', from).execute();
  }

  await db
    .deleteFrom('inbox')
    .where((eb) => eb.and({ thread: n, kind: 'message' }))
    .where('seq', '>=', firstGone)
    .where('seq', '<>', spared)
    .execute();
  // The workflow may still need a report's row for its job's status, but no late activity may begin its turn again.
  const reports = db.selectFrom('inbox').select(['seq', 'notice']).where('thread', '=', n).where('seq', '>=', from);
  for (const row of await reports.where('kind', '=', 'report').where('text', 'is not', null).execute()) {
    const notice = unpack(row.notice);
    if (notice.kind !== 'report') continue;
    const spent = { text: null, notice: pack({ ...notice, surface: false }) };
    await db.updateTable('inbox').set(spent).where('seq', '=', row.seq).execute();
  }
}
