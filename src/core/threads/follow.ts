/** Streams of events. They are read from the store's state, so a slow reader gets larger pieces and buffers nothing. */

import { type SelectQueryBuilder, sql } from 'kysely';
import {
  type AgentEvent,
  type StoredEvent,
  type StreamEvent,
  type TextEvent,
  turnIdOf,
  turnOf,
} from '../../protocol/events.ts';
import { joinTexts } from '../../protocol/text.ts';
import { type Draft, type Drafts, draftText, isDraftOf, ownDraft } from '../../store/drafts.ts';
import { unpack } from '../../store/packed.ts';
import { prepared } from '../../store/prepared.ts';
import { findTurn, runningTurn, threadByNumber } from '../../store/rows.ts';
import type { Db, Store } from '../../store/store.ts';
import { type Row, streamOf, type Tables, type Thread } from '../../store/tables.ts';

const BATCH = 50;

export interface Following {
  /** The id of the last event that the reader has. */
  after: number;
  signal: AbortSignal;
  /** Receives the model's reasoning, if the model is called by this process. */
  onThinking?(turnId: string, text: string): void;
}

/** A chat's or a job's events with the text of its turns. It ends when the thread is deleted or the signal aborts. */
export async function* followThread(store: Store, thread: Thread, following: Following): AsyncGenerator<StreamEvent> {
  const shown = new ShownText();
  let { after } = following;
  let running: Row<'turns'> | undefined;
  let joinedDuring: string | undefined;
  let isFirstRead = true;
  let thought = { attempt: '', length: 0 };

  for await (const changed of store.changes.watch([`events:${thread.n}`, `draft:${thread.n}`], following.signal)) {
    // A token needs no query, as long as it belongs to the model call that the reader knows of.
    let isBehind = changed.has(`events:${thread.n}`) || !running || !ownDraft(store.drafts, running);
    let text = running && !isBehind ? liveText(store.drafts, running) : '';
    while (isBehind) {
      // The read sees a snapshot from when it began. The model call may end and drop its draft meanwhile, so keep the
      // draft now, or the reader's text would jump back.
      const held = store.drafts.get(thread.n);
      const batch = await store.retrying(following.signal).read(({ db }) => readBatch(db, thread, after));
      if (!batch) return;
      running = batch.running;
      text = running ? liveText(store.drafts, running, held) : '';
      if (isFirstRead) joinedDuring = running && turnIdOf(running.id);
      isFirstRead = false;
      for (const event of batch.events) {
        if (event.name === 'start') shown.begin(event.data.turnId, event.data.turnId === joinedDuring);
        if (event.name === 'end') yield* shown.moveTo(event.data.turnId, event.data.text);
        if (event.name === 'toolCall') {
          const { turnId, textLength } = event.data;
          yield* shown.moveTo(turnId, batch.texts.get(turnId)?.slice(0, textLength) ?? '');
        }
        yield event;
        after = event.id;
      }
      isBehind = batch.events.length === BATCH;
    }
    if (!running) continue;

    const turnId = turnIdOf(running.id);
    const draft = ownDraft(store.drafts, running);
    if (draft && following.onThinking) {
      const attempt = `${draft.turn}/${draft.attempt}`;
      const newThinking = draft.thinking.slice(thought.attempt === attempt ? thought.length : 0);
      thought = { attempt, length: draft.thinking.length };
      if (newThinking) following.onThinking(turnId, newThinking);
    }
    yield* shown.moveTo(turnId, text);
    shown.catchUp();
  }
}

/** The events of every agent's jobs and approvals. */
export function followWorkers(store: Store, following: Following) {
  return followAgents(store, following, (events) =>
    events.where(sql<boolean>`(name like 'Worker%' or name like 'Approval%')`),
  );
}

/** The events of jobs and plans. `filter` narrows the query. */
export async function* followAgents(
  store: Store,
  { after, signal }: Following,
  filter: (events: EventQuery, db: Db) => EventQuery,
): AsyncGenerator<AgentEvent & { id: number }> {
  for await (const _ of store.changes.watch(['agents'], signal)) {
    for (let isBehind = true; isBehind; ) {
      const events = await store
        .retrying(signal)
        .read(({ db }) => batchAfter(filter(eventsOf(db).where('agent', 'is not', null), db), after).execute());
      yield* events.map(toEvent) as (AgentEvent & { id: number })[];
      after = events.at(-1)?.id ?? after;
      isBehind = events.length === BATCH;
    }
  }
}

type EventQuery = SelectQueryBuilder<Tables, 'events', Pick<Row<'events'>, 'id' | 'name' | 'data'>>;

function eventsOf(db: Db): EventQuery {
  return db.selectFrom('events').select(['id', 'name', 'data']);
}

function batchAfter(query: EventQuery, after: number): EventQuery {
  return query.where('id', '>', after).orderBy('id').limit(BATCH);
}

const OWN_EVENTS = {
  chat: prepared((db, n: number, after: number) => batchAfter(eventsOf(db).where('chat', '=', n), after)),
  job: prepared((db, n: number, after: number) => batchAfter(eventsOf(db).where('job', '=', n), after)),
};

function toEvent({ id, name, data }: Pick<Row<'events'>, 'id' | 'name' | 'data'>): StoredEvent {
  return { id, name, data: unpack(data) } as StoredEvent;
}

async function readBatch(db: Db, thread: Thread, after: number) {
  const events = (await OWN_EVENTS[streamOf(thread)](db, thread.n, after)).map(toEvent);
  if (events.length === 0 && !(await threadByNumber(db, thread.n))) return undefined;
  const texts = new Map<string, string>();
  for (const { name, data } of events) {
    if (name !== 'toolCall' || texts.has(data.turnId)) continue;
    texts.set(data.turnId, unpack((await findTurn(db, turnOf(data.turnId)))?.text) ?? '');
  }
  return { events, texts, running: await runningTurn(db, thread.n) };
}

function liveText(drafts: Drafts, turn: Row<'turns'>, held?: Draft): string {
  const isHeld = held && !ownDraft(drafts, turn) && isDraftOf(held, turn);
  return joinTexts(unpack(turn.text), isHeld ? held.text : draftText(drafts, turn));
}

/** The text that one reader has of the current turn. */
class ShownText {
  #turnId?: string;
  #text = '';
  #isLate = false;

  begin(turnId: string, isLate: boolean): void {
    this.#turnId = turnId;
    this.#text = '';
    this.#isLate = isLate;
  }

  catchUp(): void {
    this.#isLate = false;
  }

  /** A reader that has not seen the turn's start on this stream may hold any text from an earlier one. */
  *moveTo(turnId: string, text: string): Generator<TextEvent> {
    const isKnown = this.#turnId === turnId;
    if (isKnown && text === this.#text) return;
    const grows = isKnown && !this.#isLate && text.startsWith(this.#text);
    const piece = grows ? text.slice(this.#text.length) : text;
    this.#turnId = turnId;
    this.#text = text;
    this.#isLate = false;
    yield { name: grows ? 'content' : 'reset', data: { turnId, text: piece } };
  }
}
