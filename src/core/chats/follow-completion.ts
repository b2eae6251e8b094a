/** Follows one message to its end: its turn, the jobs that the turn starts, and the turns that report their results. */

import { sql } from 'kysely';
import { SharedText } from '../../common/shared-text.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import { type TurnEnd, turnIdOf, turnOf } from '../../protocol/events.ts';
import type { Usage } from '../../protocol/resources.ts';
import { cut } from '../../protocol/text.ts';
import { sumUsage } from '../../protocol/usage.ts';
import { unpack } from '../../store/packed.ts';
import { findTurn } from '../../store/rows.ts';
import type { Db, Store } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import { USAGE_COLUMNS, usageOf } from '../../store/usage.ts';
import { followShared, type SharedEvent } from '../threads/follow.ts';
import { BLANK_LINE } from '../threads/turn-text.ts';

export type Completion =
  | { status: 'completed'; text: SharedText; usage: Usage }
  /**
   * `broken`: a model call was cut off after some of its text had been streamed, and that text cannot be taken back.
   */
  | { status: 'failed' | 'broken'; error: string };

export interface Reader {
  signal: AbortSignal;
  /**
   * Receives the text as it streams. Without this callback, a model call that breaks off and is retried does no harm.
   */
  onText?(piece: SharedText): Promise<void>;
}

/** The result depends only on stored events, so following the same message again returns the same completion. */
export async function followCompletion(
  store: Store,
  { thread, turn, after }: { thread: Thread; turn: number; after: number },
  reader: Reader,
  isTyped: boolean,
): Promise<Completion> {
  const { signal } = reader;
  // A value is sent whole, and only once it has been checked.
  const onText = isTyped ? undefined : reader.onText;
  const tracker = new MessageTracker(turnIdOf(turn));
  let text = SharedText.EMPTY;
  let turnText = SharedText.EMPTY;
  let waitDetail: string | undefined;
  const add = async (piece: SharedText) => {
    if (piece.length === 0) return;
    const joined = text.length > 0 && turnText.length === 0 ? BLANK_LINE.concat(piece) : piece;
    turnText = turnText.concat(piece);
    text = text.concat(joined);
    await onText?.(joined);
  };

  for await (const event of followShared(store, thread, { after, signal })) {
    const reported =
      event.name === 'start' && event.data.cause === 'job'
        ? await store.read(({ db }) => jobsReportedBy(db, turnOf(event.data.turnId), tracker.readyJobs))
        : [];
    const isOwn = tracker.observe(event, reported);
    if (isOwn && event.name === 'start') turnText = SharedText.EMPTY;
    if (isOwn && event.name === 'waiting') waitDetail = event.data.detail;
    if (isOwn && onText && event.name === 'content') await add(event.data.text);
    if (isOwn && onText && event.name === 'reset') {
      if (!event.data.text.startsWith(turnText)) {
        const error = unpack((await store.read(({ db }) => findTurn(db, turnOf(event.data.turnId))))?.error);
        return error
          ? { status: 'failed', error }
          : { status: 'broken', error: waitDetail ?? 'The model call was cut off.' };
      }
      await add(event.data.text.slice(turnText.length));
    }
    if (isOwn && event.name === 'end') {
      if (event.data.status === 'failed') return { status: 'failed', error: event.data.error ?? 'The turn failed.' };
      await add(SharedText.of(event.data.text).slice(turnText.length));
    }
    if (tracker.isDone && event.id !== undefined) {
      const ofJobs = await store.read(({ db }) => usageOfJobs(db, [...tracker.jobs], after, event.id));
      if (isTyped) {
        const { output } = tracker.ends.find((end) => end.output !== undefined) ?? {};
        if (output === undefined)
          return { status: 'failed', error: `The agent has no result of that form yet. It said: ${cut(String(text))}` };
        text = SharedText.of(JSON.stringify(output));
        await reader.onText?.(text);
      }
      return { status: 'completed', text, usage: sumUsage([...tracker.ends.map((end) => end.usage), ...ofJobs]) };
    }
  }
  signal.throwIfAborted();
  throw store.changes.ending ?? new EvercrewError('NOT_FOUND', `The chat "${thread.id}" was deleted.`);
}

/** Tracks which of a chat's turns and jobs were caused by one message. */
class MessageTracker {
  readonly ends: TurnEnd[] = [];
  readonly jobs = new Set<string>();
  readonly #first: string;
  readonly #awaited = new Map<string, 'working' | 'reported'>();
  #running?: string;

  constructor(turnId: string) {
    this.#first = turnId;
  }

  get isDone(): boolean {
    return this.ends.length > 0 && this.#running === undefined && this.#awaited.size === 0;
  }

  get readyJobs(): string[] {
    return [...this.#awaited].flatMap(([jobId, state]) => (state === 'reported' ? [jobId] : []));
  }

  /** Returns whether the event is part of one of this message's turns. `reported` are those that a new turn reports on. */
  observe({ name, data }: SharedEvent, reported: string[]): boolean {
    for (const jobId of reported) this.#awaited.delete(jobId);
    if (name === 'start' && (data.turnId === this.#first || reported.length > 0)) {
      this.#running = data.turnId;
    } else if (name === 'WorkerDispatched' || name === 'WorkerAnswered') {
      if (this.#running !== undefined || this.#awaited.has(data.jobId)) {
        this.#awaited.set(data.jobId, 'working');
        this.jobs.add(data.jobId);
      }
    } else if (name === 'WorkerCompleted' || name === 'WorkerFailed' || name === 'WorkerQuestion') {
      if (this.#awaited.has(data.jobId)) this.#awaited.set(data.jobId, 'reported');
    } else if (name === 'WorkerCancelled') this.#awaited.delete(data.jobId);

    if (!('turnId' in data) || data.turnId !== this.#running) return false;
    if (name === 'end') {
      this.ends.push(data);
      this.#running = undefined;
    }
    return true;
  }
}

/** One turn reports on all the jobs that are ready, except that each message with a schema gets a turn of its own. */
async function jobsReportedBy(db: Db, turn: number, ready: string[]): Promise<string[]> {
  if (ready.length === 0) return [];
  const typedBy = (await findTurn(db, turn))?.typed_by ?? null;
  const jobs = await db
    .selectFrom('threads')
    .innerJoin('jobs', 'jobs.thread', 'threads.n')
    .select(['threads.id', 'jobs.typed_by'])
    .where('threads.kind', '=', 'job')
    .where('threads.id', 'in', ready)
    .execute();
  return ready.filter((id) => !jobs.some((job) => job.id === id && job.typed_by !== typedBy));
}

/**
 * Counts only the jobs' turns that began between two events. A job that this message answered also has earlier turns.
 */
async function usageOfJobs(db: Db, jobs: string[], after: number, until: number): Promise<Usage[]> {
  if (jobs.length === 0) return [];
  const threads = db.selectFrom('threads').select('n').where('kind', '=', 'job').where('id', 'in', jobs);
  const turns = await db
    .selectFrom('turns')
    .select(USAGE_COLUMNS)
    .where('thread', 'in', threads)
    .where(sql<boolean>`start_event between ${after} and ${until}`)
    .execute();
  return turns.map(usageOf);
}
