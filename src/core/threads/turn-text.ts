/** The text of a turn, of which all of a process's readers share one copy, and of which each part is read once. */
import { GrowingText, SharedText } from '../../common/shared-text.ts';
import { weakCacheOfEach } from '../../common/weak-cache.ts';
import { type Draft, type DraftingTurn, isDraftOf, ownDraft, readSavedDraft } from '../../store/drafts.ts';
import { unpack } from '../../store/packed.ts';
import { prepared, preparedFirst } from '../../store/prepared.ts';
import type { Reading, Store } from '../../store/store.ts';

/** What `joinTexts` puts between two texts. */
export const BLANK_LINE = SharedText.of('\n\n');

/** A running turn, with its recorded replies and the draft of the next. */
export interface LiveTurn extends DraftingTurn {
  recorded: SharedText;
  draft?: Pick<Draft, 'text'>;
}

/** A turn's recorded replies, joined. */
class RecordedText extends GrowingText {
  /** Its length after each step. */
  readonly ends: number[] = [];
}

const recordedTexts = weakCacheOfEach<number, RecordedText>();

const runningTurn = preparedFirst((db, thread: number) =>
  db
    .selectFrom('turns')
    .select(['id', 'thread', 'step', 'attempt'])
    .where('thread', '=', thread)
    .where('ended_at', 'is', null),
);

const stepsFrom = prepared((db, thread: number, turn: number, step: number) =>
  db
    .selectFrom('steps')
    .select(['step', 'text'])
    .where((eb) => eb.and({ thread, turn }))
    .where('step', '>=', step)
    .orderBy('step'),
);

/**
 * `held` is this process's draft from before the read began. The model call may end and drop its draft during the read,
 * whose snapshot does not have the reply yet, and the reader's text would jump back.
 */
export async function readLiveTurn(reading: Reading, thread: number, held?: Draft): Promise<LiveTurn | undefined> {
  const turn = await runningTurn(reading.db, thread);
  if (!turn) return undefined;
  const text = recordedTextOf(reading, turn.id);
  if (text.ends.length < turn.step) await readNewSteps(reading, thread, turn.id, text);
  // Another reader may have added steps that are beyond this snapshot.
  const recorded = SharedText.of(text, text.ends[turn.step - 1] ?? 0);
  const own = ownDraft(reading.drafts, turn) ?? (held && isDraftOf(held, turn) ? held : undefined);
  if (own) return { ...turn, recorded, draft: own };
  const saved = await readSavedDraft(reading, turn.id);
  return { ...turn, recorded, draft: saved && { text: saved } };
}

export function liveText({ recorded, draft }: LiveTurn): SharedText {
  if (!draft?.text.length) return recorded;
  return (recorded.length > 0 ? recorded.concat(BLANK_LINE) : recorded).concat(SharedText.of(draft.text));
}

/** The first `length` characters of a turn's recorded replies. */
export async function readTurnText(store: Store, thread: number, turn: number, length: number): Promise<SharedText> {
  const text = recordedTextOf(store, turn);
  if (text.length < length) await store.read((reading) => readNewSteps(reading, thread, turn, text));
  return SharedText.of(text, length);
}

function recordedTextOf({ drafts }: Pick<Reading, 'drafts'>, turn: number): RecordedText {
  return recordedTexts(drafts).getOrCreate(turn, () => new RecordedText());
}

async function readNewSteps({ db }: Reading, thread: number, turn: number, text: RecordedText): Promise<void> {
  for (const row of await stepsFrom(db, thread, turn, text.ends.length)) {
    // Another reader may have added it meanwhile.
    if (row.step !== text.ends.length) continue;
    const reply = unpack(row.text);
    if (reply && text.length > 0) text.append(BLANK_LINE.toString());
    text.append(reply);
    text.ends.push(text.length);
  }
}
