/** Writes the copy of a draft that other processes read. */
import type { Draft } from '../../store/drafts.ts';
import { pack } from '../../store/packed.ts';
import { prepared } from '../../store/prepared.ts';
import type { Tx } from '../../store/store.ts';

interface Piece {
  start: number;
  text: string;
}

/** Updates the draft's turn, unless that has ended or gone on to another attempt. */
export function ownTurn({ db }: Tx, { turn: id, step, attempt }: Draft) {
  return db.updateTable('turns').where((eb) => eb.and({ id, step, attempt, status: 'running' }));
}

/**
 * Saves the next piece of a draft. A piece that starts at 0 replaces all that was saved. This needs no writers' lock,
 * since it holds the turn's row, which whoever drops the draft updates first.
 */
export async function saveDraft(tx: Tx, thread: number, draft: Draft, { start, text }: Piece): Promise<void> {
  const { turn } = draft;
  const { numUpdatedRows } = await ownTurn(tx, draft).set({ waiting: null }).executeTakeFirstOrThrow();
  if (numUpdatedRows === 0n) return;
  if (start === 0) await dropDraft(tx, turn);
  if (text) {
    await tx.db
      .insertInto('draft_pieces')
      .values({ turn, start, text: pack(text) })
      .execute();
  }
  tx.announce(`draft:${thread}`);
}

const deletePieces = prepared((db, turn: number) =>
  db.deleteFrom('draft_pieces').where('turn', '=', turn).returning('n'),
);

/** Returns whether there was one. Update the turn's row first, or a save that is under way could leave a piece behind. */
export async function dropDraft({ db }: Tx, turn: number): Promise<boolean> {
  return (await deletePieces(db, turn)).length > 0;
}
