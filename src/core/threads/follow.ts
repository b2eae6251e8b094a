/** Streams of events. They are read from the store's state, so a slow reader gets larger pieces and buffers nothing. */

import { sql } from 'kysely';
import { type GrowingText, SharedText } from '../../common/shared-text.ts';
import {
  type AgentEvent,
  type StoredEvent,
  type StreamEvent,
  type TextEvent,
  turnIdOf,
  turnOf,
} from '../../protocol/events.ts';
import { userTopic } from '../../store/changes.ts';
import { type Draft, ownDraft } from '../../store/drafts.ts';
import { prepared } from '../../store/prepared.ts';
import { threadByNumber } from '../../store/rows.ts';
import type { Db, Reading, Store } from '../../store/store.ts';
import { streamOf, type Thread } from '../../store/tables.ts';
import { BATCH, batchAfter, type EventQuery, eventsOf, wholeEvent } from './event-batches.ts';
import { type LiveTurn, liveText, readLiveTurn, readTurnText } from './turn-text.ts';

export interface Following {
  /** The id of the last event that the reader has. */
  after: number;
  signal: AbortSignal;
  /** Receives the model's reasoning, if the model is called by this process. */
  onThinking?(turnId: string, text: string): void;
}

export interface SharedTextEvent {
  id?: undefined;
  name: TextEvent['name'];
  data: { turnId: string; text: SharedText };
}

export type SharedEvent = StoredEvent | SharedTextEvent;

/** A chat's or a job's events with the text of its turns. It ends when the thread is deleted or the signal aborts. */
export async function* followThread(store: Store, thread: Thread, following: Following): AsyncGenerator<StreamEvent> {
  for await (const event of followShared(store, thread, following)) {
    yield event.id === undefined ? { name: event.name, data: { ...event.data, text: String(event.data.text) } } : event;
  }
}

/** The same for a reader that may stall. It gets no copy of its own of any long text. */
export async function* followShared(store: Store, thread: Thread, following: Following): AsyncGenerator<SharedEvent> {
  const shown = new ShownText();
  let { after } = following;
  let running: LiveTurn | undefined;
  let joinedDuring: string | undefined;
  let isFirstRead = true;
  let thought: { text?: GrowingText; length: number } = { length: 0 };

  for await (const changed of store.changes.watch([`events:${thread.n}`, `draft:${thread.n}`], following.signal)) {
    // A token needs no query, as long as it belongs to the model call that the reader knows of.
    let isBehind = changed.has(`events:${thread.n}`) || !running || !ownDraft(store.drafts, running);
    if (running && !isBehind) running.draft = ownDraft(store.drafts, running);
    while (isBehind) {
      const retrying = store.retrying(following.signal);
      const held = store.drafts.get(thread.n);
      const batch = await retrying.read((reading) => readBatch(reading, thread, after, held));
      if (!batch) return;
      running = batch.running;
      if (isFirstRead) joinedDuring = running && turnIdOf(running.id);
      isFirstRead = false;
      for (const row of batch.events) {
        const event = await wholeEvent(retrying, row);
        if (!event) return;
        if (event.name === 'start') shown.begin(event.data.turnId, event.data.turnId === joinedDuring);
        if (event.name === 'end') {
          yield* shown.moveTo(event.data.turnId, SharedText.of(event.data.text));
          shown.forget();
        }
        if (event.name === 'toolCall') {
          const { turnId, textLength } = event.data;
          yield* shown.moveTo(turnId, await readTurnText(retrying, thread.n, turnOf(turnId), textLength));
        }
        yield event;
        after = event.id;
      }
      isBehind = batch.events.length === BATCH;
    }
    if (!running) continue;

    const turnId = turnIdOf(running.id);
    const thinking = ownDraft(store.drafts, running)?.thinking;
    if (thinking && following.onThinking) {
      const newThinking = thinking.slice(thought.text === thinking ? thought.length : 0);
      thought = { text: thinking, length: thinking.length };
      if (newThinking) following.onThinking(turnId, newThinking);
    }
    yield* shown.moveTo(turnId, liveText(running));
    shown.catchUp();
  }
}

/** The events of every agent's jobs and approvals. */
export function followWorkers(store: Store, following: Following & { user?: string }) {
  return followAgents(store, following, (events) =>
    events.where(sql<boolean>`(name like 'Worker%' or name like 'Approval%') and is_copy = 0`),
  );
}

/** The events of jobs and plans. `user` and `filter` narrow the query. */
export async function* followAgents(
  store: Store,
  { after, signal, user }: Following & { user?: string },
  filter: (events: EventQuery, db: Db) => EventQuery,
): AsyncGenerator<AgentEvent & { id: number }> {
  const retrying = store.retrying(signal);
  const chosen = (db: Db) =>
    user === undefined ? eventsOf(db).where('agent', 'is not', null) : eventsOf(db).where('user_id', '=', user);
  for await (const _ of store.changes.watch([user === undefined ? 'agents' : userTopic(user)], signal)) {
    for (let isBehind = true; isBehind; ) {
      const rows = await retrying.read(({ db }) => batchAfter(filter(chosen(db), db), after).execute());
      for (const row of rows) {
        const event = await wholeEvent(retrying, row);
        if (event) yield event as AgentEvent & { id: number };
        after = row.id;
      }
      isBehind = rows.length === BATCH;
    }
  }
}

const OWN_EVENTS = {
  chat: prepared((db, n: number, after: number) => batchAfter(eventsOf(db).where('chat', '=', n), after)),
  job: prepared((db, n: number, after: number) => batchAfter(eventsOf(db).where('job', '=', n), after)),
};

async function readBatch(reading: Reading, thread: Thread, after: number, held?: Draft) {
  const events = await OWN_EVENTS[streamOf(thread)](reading.db, thread.n, after);
  if (events.length === 0 && !(await threadByNumber(reading.db, thread.n))) return undefined;
  return { events, running: await readLiveTurn(reading, thread.n, held) };
}

/** The text that one reader has of the current turn. */
class ShownText {
  #turnId?: string;
  #text = SharedText.EMPTY;
  #isLate = false;

  begin(turnId: string, isLate: boolean): void {
    this.#turnId = turnId;
    this.#text = SharedText.EMPTY;
    this.#isLate = isLate;
  }

  catchUp(): void {
    this.#isLate = false;
  }

  /** An idle reader would otherwise keep the last reply in memory. */
  forget(): void {
    this.#turnId = undefined;
    this.#text = SharedText.EMPTY;
  }

  /** A reader that has not seen the turn's start on this stream may hold any text from an earlier one. */
  *moveTo(turnId: string, text: SharedText): Generator<SharedTextEvent> {
    const { length } = this.#text;
    const isContinued = this.#turnId === turnId && text.startsWith(this.#text);
    // Even an equal text is taken over, so that the next comparison finds the same sources.
    this.#text = text;
    if (isContinued && text.length === length) return;
    const grows = isContinued && !this.#isLate;
    this.#turnId = turnId;
    this.#isLate = false;
    yield { name: grows ? 'content' : 'reset', data: { turnId, text: grows ? text.slice(length) : text } };
  }
}
