/** What a model is shown of a chat or a job. Nothing that the summary covers is read. */

import { sql } from 'kysely';
import type { AssistantEntry, Entry, FinishedCall } from '../../agent/models/types.ts';
import { asText, type Json } from '../../protocol/json.ts';
import { defuseReports, outputRepairPrompt, steerPrompt, summaryPrompt } from '../../protocol/prompts.ts';
import { refs } from '../../protocol/refs.ts';
import type { TurnPosition } from '../../protocol/temporal.ts';
import { cut as shortened } from '../../protocol/text.ts';
import { type Packed, unpack } from '../../store/packed.ts';
import { prepared, preparedFirst } from '../../store/prepared.ts';
import type { Db } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import { attachmentsBetween } from '../files/files.ts';
import { Attachments } from './attachments.ts';
import { clipArguments, clipText, fairShare } from './clip.ts';
import { estimate, type Window } from './window.ts';

/** The `step` of a turn's prompt. */
const PROMPT = -1;

/** A prompt, or a round: the steers that a reply followed, that reply, and its calls with their results. */
export interface Part extends TurnPosition {
  entries: Entry[];
  tokens: number;
  /** The running turn's prompt and a job's task are shown verbatim even once they are summarized. */
  isPinned: boolean;
}

export interface Transcript {
  summary?: TurnPosition & { text: string };
  /** The pinned prompts that the summary covers. */
  pinned: Entry[];
  /** The pinned prompts and the summary, in the order in which the model sees them. */
  opening: Entry[];
  parts: Part[];
  /** Steers that no reply has followed yet. */
  unread: { seq: number; entry: Entry }[];
  /** Whether the model may have seen a truncated value or a text file, and so needs the skill that reads the rest. */
  hasClipped: boolean;
  hasFiles: boolean;
  tokenBias: number;
  instructions: string;
}

export function entriesOf({ opening, parts, unread }: Transcript): Entry[] {
  return [...opening, ...parts.flatMap((part) => part.entries), ...unread.map(({ entry }) => entry)];
}

/** The running turn's prompt. Once a summary covers it, it is the last of those that are pinned. */
export function promptOf({ parts, pinned }: Transcript, running: number): string {
  const own = parts.find(({ turn, step }) => turn === running && step === PROMPT);
  return (own?.entries[0] ?? pinned.at(-1))?.text ?? '';
}

/** The replies of a turn that the summary does not cover. */
export function repliesOf({ parts }: Transcript, turn: number): AssistantEntry[] {
  return parts.flatMap((part) =>
    part.turn === turn ? part.entries.filter((entry) => entry.role === 'assistant') : [],
  );
}

export async function readTranscript(db: Db, thread: Thread, running: number, window: Window): Promise<Transcript> {
  const own = await readHead(db, thread.n);
  const cut = { turn: own?.turn ?? 0, step: own?.step ?? PROMPT };
  const summary = own?.text ? { ...cut, text: unpack(own.text) } : undefined;
  const clipper = new Clipper(window);
  const task = thread.kind === 'job' ? await firstTurn(db, thread.n) : undefined;
  const steers = thread.kind === 'job' ? await readSteers(db, thread.n, cut, clipper) : [];

  const files = own?.has_files ? await attachmentsBetween(db, thread.n, task ?? cut.turn, running) : [];
  const attachments = new Attachments(db, window, files);
  const prompts: Part[] = [];
  for (const { id, kind, text } of await readPrompts(db, thread.n, cut.turn, task)) {
    const isPinned = id === running || id === task;
    const prompt = unpack(text) ?? '';
    const isShown = isPinned || id > cut.turn;
    const shown = isShown ? clipper.message(kind === 'message' ? defuseReports(prompt) : prompt, refs.input(id)) : '';
    const entry: Entry = isShown ? await attachments.prompt(id, shown) : { role: 'user', text: '' };
    prompts.push(part({ turn: id, step: PROMPT }, [entry], isPinned));
  }
  const rounds = (await readRounds(db, thread.n, cut, clipper)).map(({ entries, ...position }) => {
    const read = steers.filter(({ turn, step }) => turn === position.turn && step === position.step);
    return part(position, [
      ...read.map((steer) => steer.entry),
      ...entries,
      ...attachments.afterRound(position.turn, position.step),
    ]);
  });

  const covered = (turn?: number) => prompts.find((each) => each.turn === turn && turn <= cut.turn)?.entries ?? [];
  const memory: Entry[] = summary
    ? [{ role: 'user', text: summaryPrompt(summary.text, unpack(own?.state) ?? '') }]
    : [];
  // A small model that is offered the reader will call it again and again, even for a file that it has been shown.
  const hasTextToRead = summary ? Boolean(own?.has_text_files) : attachments.hasUnshownText;
  const [first, latest] = [covered(task), running === task ? [] : covered(running)];
  return {
    summary,
    pinned: [...first, ...latest],
    opening: [...first, ...memory, ...latest],
    parts: [...prompts.filter(({ turn }) => turn > cut.turn), ...rounds].sort(
      (a, b) => a.turn - b.turn || a.step - b.step,
    ),
    unread: steers.filter(({ turn }) => turn === null),
    hasClipped: clipper.hasClipped || own?.has_clipped === 1 || hasTextToRead,
    hasFiles: Boolean(own?.has_files),
    tokenBias: own?.token_bias ?? 0,
    instructions: unpack(own?.instructions) ?? '',
  };
}

function part(position: TurnPosition, entries: Entry[], isPinned = false): Part {
  return { ...position, entries, tokens: estimate(entries), isPinned };
}

const readHead = preparedFirst((db, thread: number) =>
  db
    .selectFrom('threads')
    .leftJoin('summaries', 'summaries.thread', 'threads.n')
    .leftJoin('threads as host', 'host.n', 'threads.chat')
    .select(['threads.token_bias', 'threads.has_clipped', 'turn', 'step', 'state', 'text'])
    .select((eb) => eb.fn.coalesce('threads.instructions', 'host.instructions').as('instructions'))
    .select(sql<boolean>`exists (select 1 from attachments where thread = threads.n)`.as('has_files'))
    .select(
      sql<boolean>`exists (
        select 1 from attachments join files on files.n = file where attachments.thread = threads.n and encoding is not null
      )`.as('has_text_files'),
    )
    .where('threads.n', '=', thread),
);

function after({ turn, step }: TurnPosition) {
  return sql<boolean>`(turn, step) > (${turn}, ${step})`;
}

async function firstTurn(db: Db, thread: number): Promise<number | undefined> {
  const turns = db.selectFrom('turns').select('id').where('thread', '=', thread);
  return (await turns.orderBy('id').limit(1).executeTakeFirst())?.id;
}

const allPrompts = (db: Db) =>
  db.selectFrom('turns').innerJoin('inbox', 'seq', 'id').select(['id', 'kind', 'inbox.text']);
const promptsFrom = prepared((db, thread: number, from: number) =>
  allPrompts(db).where('turns.thread', '=', thread).where('id', '>=', from),
);

async function readPrompts(db: Db, thread: number, from: number, task: number | undefined) {
  const older = task !== undefined && task < from ? await allPrompts(db).where('id', '=', task).execute() : [];
  return [...older, ...(await promptsFrom(db, thread, from))];
}

async function readSteers(db: Db, thread: number, cut: TurnPosition, clipper: Clipper) {
  const rows = await db
    .selectFrom('steers')
    .innerJoin('inbox', 'inbox.seq', 'steers.seq')
    .select(['steers.seq', 'turn', 'step', 'text'])
    .where('steers.thread', '=', thread)
    .where((eb) => eb.or([eb('turn', 'is', null), after(cut)]))
    .orderBy('steers.seq')
    .execute();
  return rows.map(({ text, ...steer }) => {
    const entry: Entry = { role: 'user', text: steerPrompt(clipper.value(unpack(text) ?? '', refs.input(steer.seq))) };
    return { ...steer, entry };
  });
}

async function readRounds(db: Db, thread: number, cut: TurnPosition, clipper: Clipper) {
  const steps = await readSteps(db, thread, cut);
  const callsOfStep = new Map<string, StoredCall[]>(steps.map(({ turn, step }) => [`${turn}/${step}`, []]));
  for (const call of await readCalls(db, thread, cut)) callsOfStep.get(`${call.turn}/${call.step}`)?.push(call);
  return steps.map(({ turn, step, text, extra, parts, ...row }) => {
    const rejection = unpack(row.rejection);
    const entry: Entry = {
      role: 'assistant',
      text: rejection ? clipper.rejected(rejection.text) : clipper.message(unpack(text), refs.reply(turn, step)),
      extra: unpack(extra),
      parts: unpack(parts),
      calls: clipper.calls(callsOfStep.get(`${turn}/${step}`) ?? []),
    };
    const repair: Entry[] = rejection ? [{ role: 'user', text: outputRepairPrompt(rejection.problems) }] : [];
    return { turn, step, entries: [entry, ...repair] };
  });
}

const readSteps = prepared((db, thread: number, cut: TurnPosition) =>
  db
    .selectFrom('steps')
    .select(['turn', 'step', 'extra', 'text', 'parts', 'rejection'])
    .where('thread', '=', thread)
    .where(after(cut)),
);

const readCalls = prepared((db, thread: number, cut: TurnPosition) =>
  db
    .selectFrom('calls')
    .select(['turn', 'step', 'position', 'call_id', 'name', 'extra', 'result_chars'])
    .select(sql<Packed<Json>>`coalesce(arguments_head, arguments)`.as('arguments'))
    .select(sql<Packed<Json> | null>`coalesce(result_head, result)`.as('result'))
    .where('thread', '=', thread)
    .where(after(cut))
    .orderBy('turn')
    .orderBy('step')
    .orderBy('position'),
);
type StoredCall = Awaited<ReturnType<typeof readCalls>>[number];

/** Fits values into a window, and remembers whether any had to be cut. */
class Clipper {
  hasClipped = false;
  readonly #window: Window;

  constructor(window: Window) {
    this.#window = window;
  }

  message(text: string, ref: string): string {
    return this.#clip(text, this.#window.messageChars, ref);
  }

  value(text: string, ref: string): string {
    return this.#clip(text, this.#window.valueChars, ref);
  }

  /** It has no reference, so the rest of a long one cannot be read. */
  rejected(text: string): string {
    return shortened(text, this.#window.valueChars);
  }

  calls(stored: StoredCall[]): FinishedCall[] {
    const { valueChars, roundChars } = this.#window;
    const calls = stored.map((call) => ({ ...call, result: asText(unpack(call.result) ?? null) }));
    const lengths = calls.flatMap((call) => [call.arguments.length, call.result.length]);
    const limit = Math.min(
      valueChars,
      fairShare(
        lengths.map((length) => Math.min(length, valueChars)),
        roundChars,
      ),
    );
    return calls.map(({ turn, step, position, ...call }) => {
      const args = unpack(call.arguments);
      return {
        id: call.call_id,
        name: unpack(call.name),
        arguments:
          call.arguments.length > limit ? clipArguments(args, limit, refs.arguments(turn, step, position)) : args,
        result: this.#clip(call.result, limit, refs.result(turn, step, position), call.result_chars ?? undefined),
        extra: unpack(call.extra),
      };
    });
  }

  #clip(text: string, limit: number, ref: string, total?: number): string {
    const shown = clipText(text, limit, ref, total);
    this.hasClipped ||= shown !== text;
    return shown;
  }
}
