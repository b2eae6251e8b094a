/**
 * One turn of a chat, step by step, for protocols that show a reply as parts. Each update is the whole of something as it
 * is now, so a reader compares it with what it has shown, and a finished turn reads just as a live one does.
 */
import { SharedText } from '../../common/shared-text.ts';
import { weakCacheOfEach } from '../../common/weak-cache.ts';
import type { Caller } from '../../protocol/caller.ts';
import type { TurnEnd } from '../../protocol/events.ts';
import { isRecord, type Json, present } from '../../protocol/json.ts';
import { reasoningIn } from '../../protocol/parts.ts';
import { refs } from '../../protocol/refs.ts';
import type { ApprovalStatus, WaitingFor } from '../../protocol/resources.ts';
import { cut } from '../../protocol/text.ts';
import { ownDraft } from '../../store/drafts.ts';
import { unpack } from '../../store/packed.ts';
import { findThread, findTurn, jobStateOf, resultOf } from '../../store/rows.ts';
import type { Db, Reading, Store } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import { pendingApprovals } from '../approvals/queries.ts';
import { type LiveTurn, readLiveTurn } from '../threads/turn-text.ts';
import { inlineOrPreview } from '../threads/values.ts';
import { waitReasonOfTurn } from '../threads/waiting-for.ts';
import { currentTurn } from '../turns/current-turn.ts';
import { endOf } from '../turns/turns.ts';
import { mayDecide } from '../users/access.ts';

/** Until it `isWhole`, a retry may begin it again. */
export interface StepUpdate {
  kind: 'step';
  step: number;
  reasoning: SharedText;
  text: SharedText;
  isWhole: boolean;
}

/** A value over 64 KB is `{preview, ref}`. */
export interface CallState {
  id: string;
  name: string;
  arguments: Json;
  approval?: { id: string; status: ApprovalStatus; reason?: string; mayDecide: boolean };
  outcome?: { ok: boolean; result: Json };
}

export type JobCard = Awaited<ReturnType<typeof cardOf>>;

export type TurnUpdate =
  | StepUpdate
  | { kind: 'call'; call: CallState }
  | { kind: 'job'; job: JobCard }
  | { kind: 'waiting'; waitingFor: WaitingFor }
  /** It goes on once the reader has decided an approval. */
  | { kind: 'held' }
  /** There is no `end` if the turn was dropped, or was never needed. */
  | { kind: 'end'; end?: Omit<TurnEnd, 'text'> };

type Read = <T>(body: (reading: Reading) => Promise<T>) => Promise<T>;

/** The steps of all readers of a store, so that those who stall on a long one hold one copy. */
const sharedSteps = weakCacheOfEach<string, StepUpdate>();

export class TurnUpdates {
  readonly #caller: Caller;
  readonly #chat: Thread;
  readonly #turn: number;
  readonly #jobs = new Set<number>();
  /** The first step that may still change. */
  #step: number;
  #live?: LiveTurn;

  constructor(caller: Caller, chat: Thread, turn: number, fromStep = 0) {
    this.#caller = caller;
    this.#chat = chat;
    this.#turn = turn;
    this.#step = fromStep;
  }

  /** It ends after `held` or `end`, or with neither if the signal aborts or the store closes. */
  async *follow(store: Store, signal: AbortSignal): AsyncGenerator<TurnUpdate> {
    const { n } = this.#chat;
    const retrying = store.retrying(signal);
    for await (const changed of store.changes.watch([`events:${n}`, `ended:${n}`, `draft:${n}`], signal)) {
      // A token needs no query, as long as it belongs to the model call that the reader knows of.
      const isToken =
        changed.size === 1 && changed.has(`draft:${n}`) && this.#live && ownDraft(store.drafts, this.#live);
      for await (const update of isToken ? this.#draft(store) : this.readOnce((body) => retrying.read(body))) {
        yield update;
        if (update.kind === 'held' || update.kind === 'end') return;
      }
    }
  }

  /** All that may have changed since the last call. */
  async *readOnce(read: Read): AsyncGenerator<TurnUpdate> {
    // First, so that a turn that has ended is known to have no further steps.
    const { last, drafts } = await read((reading) => this.#readHead(reading));
    yield* this.#jobUpdates(read);
    for (;;) {
      const recorded = await read((reading) => this.#readStep(reading));
      if (!recorded) break;
      yield recorded.update;
      for (const call of recorded.calls) yield { kind: 'call', call };
      if (recorded.hasJobs) yield* this.#jobUpdates(read);
      if (recorded.calls.some(({ outcome }) => !outcome)) break;
      this.#step++;
    }
    yield* this.#draft({ drafts });
    if (last) yield last;
  }

  async #readHead(reading: Reading): Promise<Pick<Reading, 'drafts'> & { last?: TurnUpdate }> {
    const { db, drafts } = reading;
    const row = await findTurn(db, this.#turn);
    const reported = await db.selectFrom('jobs').select('thread').where('reported_in', '=', this.#turn).execute();
    for (const { thread } of reported) this.#jobs.add(thread);
    this.#live = row?.status === 'running' ? await readLiveTurn(reading, this.#chat.n) : undefined;
    if (row && row.status !== 'running') {
      const { text: _, ...end } = await endOf(db, row, row.status);
      return { drafts, last: { kind: 'end', end } };
    }
    const cause = db.selectFrom('inbox').select('seq').where('seq', '=', this.#turn).where('pending', '=', 1);
    if (!row && !(await cause.executeTakeFirst())) return { drafts, last: { kind: 'end' } };
    if (row && (await currentTurn(reading, this.#caller, this.#chat))?.isHeld)
      return { drafts, last: { kind: 'held' } };
    const waitingFor = await waitReasonOfTurn(reading, this.#chat, row);
    return { drafts, last: waitingFor && { kind: 'waiting', waitingFor } };
  }

  *#draft({ drafts }: Pick<Reading, 'drafts'>): Generator<TurnUpdate> {
    if (this.#live?.step !== this.#step) return;
    const own = ownDraft(drafts, this.#live);
    const [reasoning, text] = [own?.thinking, (own ?? this.#live.draft)?.text].map((each) => SharedText.of(each ?? ''));
    if (reasoning && text && reasoning.length + text.length > 0)
      yield { kind: 'step', step: this.#step, reasoning, text, isWhole: false };
  }

  async *#jobUpdates(read: Read): AsyncGenerator<TurnUpdate> {
    for (const job of this.#jobs) {
      const exists = (db: Db) => db.selectFrom('jobs').select('thread').where('thread', '=', job).executeTakeFirst();
      const card = await read(async ({ db }) => (await exists(db)) && cardOf(db, job));
      if (card) yield { kind: 'job', job: card };
    }
  }

  async #readStep({ db, drafts }: Reading) {
    const key = { thread: this.#chat.n, turn: this.#turn, step: this.#step };
    const row = await db
      .selectFrom('steps')
      .select(['text', 'reasoning', 'parts', 'started_at'])
      .where((eb) => eb.and(key))
      .executeTakeFirst();
    if (!row) return undefined;
    const update = sharedSteps(drafts).getOrCreate(`${key.turn}/${key.step}`, () => ({
      kind: 'step',
      step: key.step,
      reasoning: SharedText.of(unpack(row.reasoning) ?? reasoningIn(unpack(row.parts))),
      text: SharedText.of(unpack(row.text)),
      // What a stop has kept of a draft has no start.
      isWhole: row.started_at !== null,
    }));
    const calls = await readCalls(db, this.#caller, key);
    const known = this.#jobs.size;
    for (const { name, outcome } of calls) {
      const id = name === '_sre_Worker_Dispatch' && isRecord(outcome?.result) && outcome.result.jobId;
      const job = typeof id === 'string' && (await findThread(db, 'job', id));
      if (job && job.chat === key.thread) this.#jobs.add(job.n);
    }
    return { update, calls, hasJobs: this.#jobs.size > known };
  }
}

async function readCalls(db: Db, caller: Caller, key: { thread: number; turn: number; step: number }) {
  const { turn, step } = key;
  const calls = await db
    .selectFrom('calls')
    .selectAll()
    .where((eb) => eb.and(key))
    .orderBy('position')
    .execute();
  const approvals = await db
    .selectFrom('approvals')
    .selectAll()
    .where((eb) => eb.and(key))
    .execute();
  return calls.map((call): CallState => {
    const held = approvals.find(({ position }) => position === call.position);
    const outcome = resultOf(call);
    return {
      id: call.call_id,
      name: unpack(call.name),
      arguments: shown(unpack(call.arguments), refs.arguments(turn, step, call.position)),
      approval: held && {
        id: held.id,
        status: held.status,
        reason: unpack(held.reason),
        mayDecide: mayDecide(caller, held.approver),
      },
      outcome: outcome && { ok: outcome.ok, result: shown(outcome.result, refs.result(turn, step, call.position)) },
    };
  });
}

function shown(whole: Json, wholeRef: string): Json {
  const { value, ref } = inlineOrPreview(whole, wholeRef);
  return ref ? { preview: value, ref } : value;
}

async function cardOf(db: Db, job: number) {
  const { id, task, status, pendingQuestion, result, error } = await jobStateOf(db, job);
  const approvals = (await pendingApprovals(db, job)).map(({ id, name, arguments: args, approver }) => ({
    id,
    name,
    arguments: args,
    approver,
  }));
  return {
    id,
    task: cut(task),
    status,
    approvals,
    ...present({ question: pendingQuestion, result: result && cut(result), error }),
  };
}
