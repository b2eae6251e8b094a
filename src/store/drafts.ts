import { GrowingText } from '../common/shared-text.ts';
import { weakCacheOfEach } from '../common/weak-cache.ts';
import { unpack } from './packed.ts';
import { prepared, preparedFirst } from './prepared.ts';
import type { Reading } from './store.ts';

/** What one attempt at a model call has streamed so far. */
export interface Draft {
  turn: number;
  step: number;
  attempt: number;
  /** It is replaced when the model takes its text back. */
  text: GrowingText;
  thinking: GrowingText;
}

/** The drafts that this process is writing, by thread. Other processes read the copy in `draft_pieces`. */
export type Drafts = Map<number, Draft>;

export interface DraftingTurn {
  id: number;
  thread: number;
  step: number;
  attempt: number;
}

/** This process's draft for the turn's current model call, unless a later attempt has replaced it. */
export function ownDraft(drafts: Drafts, turn: DraftingTurn): Draft | undefined {
  const draft = drafts.get(turn.thread);
  return draft && isDraftOf(draft, turn) ? draft : undefined;
}

export function isDraftOf(draft: Draft, turn: DraftingTurn): boolean {
  return draft.turn === turn.id && draft.step === turn.step && draft.attempt >= turn.attempt;
}

const firstPiece = preparedFirst((db, turn: number) =>
  db.selectFrom('draft_pieces').select('n').where('turn', '=', turn).where('start', '=', 0),
);

const piecesFrom = prepared((db, turn: number, start: number) =>
  db
    .selectFrom('draft_pieces')
    .select(['start', 'text'])
    .where('turn', '=', turn)
    .where('start', '>=', start)
    .orderBy('start'),
);

export async function draftText({ db, drafts }: Reading, turn: DraftingTurn): Promise<string> {
  const own = ownDraft(drafts, turn);
  if (own) return own.text.slice(0);
  return (await piecesFrom(db, turn.id, 0)).map(({ text }) => unpack(text)).join('');
}

/** By the number of the first piece, which changes whenever a draft begins again. */
const savedDrafts = weakCacheOfEach<number, GrowingText>();

/**
 * The draft that another process is writing. All readers get the same object, and only its new pieces are read. It needs
 * a read's snapshot: in a write on Postgres, the draft could begin again between its two queries.
 */
export async function readSavedDraft({ db, drafts }: Reading, turn: number): Promise<GrowingText | undefined> {
  const first = await firstPiece(db, turn);
  if (!first) return undefined;
  const saved = savedDrafts(drafts).getOrCreate(first.n, () => new GrowingText());
  for (const { start, text } of await piecesFrom(db, turn, saved.length)) {
    // Another reader may have added it meanwhile.
    if (start === saved.length) saved.append(unpack(text));
  }
  return saved;
}
