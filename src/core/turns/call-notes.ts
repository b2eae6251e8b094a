/** What has happened inside a skill call, kept for its timeline. */
import { sql } from 'kysely';
import type { Outcome, StepFailure } from '../../agent/skills/journal.ts';
import { asText, type Json, present } from '../../protocol/json.ts';
import { cut } from '../../protocol/text.ts';
import type { CallNote } from '../../protocol/views.ts';
import { pack, packOptional, unpack } from '../../store/packed.ts';
import type { Db, Tx } from '../../store/store.ts';
import type { Row } from '../../store/tables.ts';
import { columnPrefix } from '../threads/previews.ts';

const MAX_NOTES = 100;
const OUTCOME_CHARS = 1000;
const STACK_CHARS = 4000;
/** What an entry's id has before the name that the skill gave it. */
const JOURNAL_PREFIX = /^(notification:\d+|\w+):/;

type Owner = Pick<Row<'calls'>, 'thread' | 'call_id'>;

export async function noteThrow(
  { db }: Tx,
  { thread, call_id }: Owner,
  message: string,
  stack?: string,
): Promise<void> {
  const outcome = pack<Outcome>({ error: { name: 'Error', message: cut(message, OUTCOME_CHARS) } });
  const note = {
    thread,
    call_id,
    kind: 'throw',
    outcome,
    stack: packOptional(stack && cut(stack, STACK_CHARS)),
  } as const;
  await db.insertInto('call_notes').values(note).execute();
}

/** A journal can be megabytes, so a call that has ended keeps only the starts of its last entries. */
export async function closeJournal({ db }: Tx, owner: Owner): Promise<void> {
  const entries = await latestEntries(db, owner);
  if (entries.length > 0)
    await db
      .insertInto('call_notes')
      .values(entries.map((entry) => ({ ...owner, ...entry })))
      .execute();
  await db
    .deleteFrom('journal')
    .where((eb) => eb.and(owner))
    .execute();
}

/** Its steps and waits, and then its throws. A stack, or what a step gave, may hold what the skill keeps from its user. */
export async function notesOf(db: Db, owner: Owner, isOperator: boolean): Promise<CallNote[]> {
  const notes = db
    .selectFrom('call_notes')
    .select(['kind', 'name', 'outcome', 'stack'])
    .where((eb) => eb.and(owner));
  const latest = async (test: '=' | '<>') =>
    (await notes.where('kind', test, 'throw').orderBy('n', 'desc').limit(MAX_NOTES).execute()).reverse();
  const open = (await latestEntries(db, owner)).map((entry) => ({ ...entry, stack: null }));
  return [...(await latest('<>')), ...open, ...(await latest('='))].map(({ kind, name, outcome, stack }) => {
    const { value, ...rest } = describeOutcome(outcome);
    return {
      kind,
      ...rest,
      ...present({ name: unpack(name)?.replace(JOURNAL_PREFIX, '') }),
      ...(isOperator && present({ value, stack: unpack(stack) })),
    };
  });
}

async function latestEntries(db: Db, owner: Owner) {
  const outcome = sql<string | null>`case when settled is not null then ${columnPrefix('outcome', OUTCOME_CHARS)} end`;
  const entries = db.selectFrom('journal').select(['kind', 'id as name', outcome.as('outcome')]);
  return (
    await entries
      .where((eb) => eb.and(owner))
      .orderBy('n', 'desc')
      .limit(MAX_NOTES)
      .execute()
  ).reverse();
}

function describeOutcome(start: string | null): Pick<CallNote, 'isOpen' | 'value' | 'error'> {
  if (start === null) return { isOpen: true };
  try {
    const { value, error }: { value?: Json; error?: StepFailure } = JSON.parse(start);
    return present({ value: value === undefined ? undefined : asText(value), error: error?.message });
  } catch {
    const [, field, rest] = /^\{"(value|error)":(.*)/s.exec(start) ?? [];
    return { [field ?? 'value']: `${rest}…` };
  }
}
