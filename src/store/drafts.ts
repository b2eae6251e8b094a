import { type Packed, unpack } from './packed.ts';

/** What one attempt at a model call has streamed so far. */
export interface Draft {
  turn: number;
  step: number;
  attempt: number;
  text: string;
  thinking: string;
}

/** The drafts that this process is writing, by thread. Other processes read the copy in the turn's row. */
export type Drafts = Map<number, Draft>;

export interface DraftingTurn {
  id: number;
  thread: number;
  step: number;
  attempt: number;
  draft: Packed<string> | null;
}

/** This process's draft for the turn's current model call, unless a later attempt has replaced it. */
export function ownDraft(drafts: Drafts, turn: DraftingTurn): Draft | undefined {
  const draft = drafts.get(turn.thread);
  return draft && isDraftOf(draft, turn) ? draft : undefined;
}

export function isDraftOf(draft: Draft, turn: DraftingTurn): boolean {
  return draft.turn === turn.id && draft.step === turn.step && draft.attempt >= turn.attempt;
}

export function draftText(drafts: Drafts, turn: DraftingTurn): string {
  return ownDraft(drafts, turn)?.text ?? unpack(turn.draft) ?? '';
}
