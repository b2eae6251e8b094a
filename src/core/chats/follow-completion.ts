/** Follows one message to its end: its turn, the jobs that this sets going, and the turns that surface them. */
import { sql } from 'kysely';
import { EvercrewError } from '../../protocol/errors.ts';
import { type StreamEvent, type TurnEnd, turnIdOf, turnOf } from '../../protocol/events.ts';
import type { Usage } from '../../protocol/resources.ts';
import { sumUsage } from '../../protocol/usage.ts';
import { unpack } from '../../store/packed.ts';
import { findTurn } from '../../store/rows.ts';
import type { Db, Store } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import { USAGE_COLUMNS, usageOf } from '../../store/usage.ts';
import { followThread } from '../threads/follow.ts';

export type Completion =
  | { status: 'completed'; text: string; usage: Usage }
  /** `broken`: text that has been passed on no longer stands. */
  | { status: 'failed' | 'broken'; error: string };

export interface Reader {
  signal: AbortSignal;
  /** Takes the text piece by piece, for good. Without it, a model call that breaks off and is retried does no harm. */
  onText?(piece: string): Promise<void>;
}

/** It rests on stored events alone, so following the same message again gives the same completion. */
export async function followCompletion(
  store: Store,
  { thread, turn, after }: { thread: Thread; turn: number; after: number },
  { signal, onText }: Reader,
): Promise<Completion> {
  const work = new Work(turnIdOf(turn));
  let text = '';
  let ofTurn = '';
  let trouble: string | undefined;
  const add = async (piece: string) => {
    if (!piece) return;
    const joined = text && !ofTurn ? `\n\n${piece}` : piece;
    ofTurn += piece;
    text += joined;
    await onText?.(joined);
  };

  for await (const event of followThread(store, thread, { after, signal })) {
    const isOwn = work.hear(event);
    if (isOwn && event.name === 'start') ofTurn = '';
    if (isOwn && event.name === 'waiting') trouble = event.data.detail;
    if (isOwn && onText && event.name === 'content') await add(event.data.text);
    if (isOwn && onText && event.name === 'reset') {
      if (!event.data.text.startsWith(ofTurn)) {
        const error = unpack((await store.read(({ db }) => findTurn(db, turnOf(event.data.turnId))))?.error);
        return error
          ? { status: 'failed', error }
          : { status: 'broken', error: trouble ?? 'The model call was cut off.' };
      }
      await add(event.data.text.slice(ofTurn.length));
    }
    if (isOwn && event.name === 'end') {
      if (event.data.status === 'failed') return { status: 'failed', error: event.data.error ?? 'The turn failed.' };
      await add(event.data.text.slice(ofTurn.length));
    }
    if (work.isDone && event.id !== undefined) {
      const ofJobs = await store.read(({ db }) => usageOfJobs(db, [...work.jobs], after, event.id));
      return { status: 'completed', text, usage: sumUsage([...work.ends.map((end) => end.usage), ...ofJobs]) };
    }
  }
  signal.throwIfAborted();
  throw store.changes.ending ?? new EvercrewError('NOT_FOUND', `The chat "${thread.id}" was deleted.`);
}

/** Picks out what comes of one message from all else that goes on in its chat. */
class Work {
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

  /** Returns whether the event is part of one of this message's turns. */
  hear({ name, data }: StreamEvent): boolean {
    if (name === 'start' && (data.turnId === this.#first || (data.cause === 'job' && this.#takeReports()))) {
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

  /** A turn that surfaces reports takes all that are ready. */
  #takeReports(): boolean {
    const ready = [...this.#awaited].filter(([, state]) => state === 'reported');
    for (const [jobId] of ready) this.#awaited.delete(jobId);
    return ready.length > 0;
  }
}

/** Counts the jobs' turns that began between two events: a job that was answered has had others before. */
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
