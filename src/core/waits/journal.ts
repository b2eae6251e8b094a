/** The stored journal of one run of a call. All of a call's waits are settled here, by the run itself, so in one order. */
import type { Journal, JournalChanges, JournalNews, Outcome, Settled, Wait } from '../../agent/skills/journal.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import { present } from '../../protocol/json.ts';
import { describeLimit, MAX_JOURNAL_ENTRIES } from '../../protocol/limits.ts';
import type { WaitingFor } from '../../protocol/resources.ts';
import { pack, packOptional, unpack } from '../../store/packed.ts';
import { findCall } from '../../store/rows.ts';
import type { Db, Store, Tx } from '../../store/store.ts';
import type { Row, Thread } from '../../store/tables.ts';
import { syncJobWithCalls } from '../transitions/sync-job.ts';
import { recordUsage } from '../turns/budget.ts';
import { updateCall } from '../turns/calls.ts';
import { nthNotification } from './notifications.ts';
import { parkCall, wakeCall } from './parking.ts';

/** A wait that is this short takes less time than parking would, so it passes in place, early in a run. */
const IN_PLACE_MS = 50;
const IN_PLACE_RUN_MS = 1000;

/** The call has ended, or another run has taken it over, so this run may record nothing. */
export class Superseded extends Error {}

interface Run {
  store: Store;
  thread: Thread;
  /** As it was before this run started. */
  call: Row<'calls'>;
  timeoutMs: number;
  /** Takes the secrets out of JSON. */
  redact<T>(value: T): T;
}

type Entry = Pick<Row<'journal'>, 'n' | 'id' | 'kind' | 'key' | 'ordinal' | 'due_at' | 'settled' | 'outcome'>;
const COLUMNS = ['n', 'id', 'kind', 'key', 'ordinal', 'due_at', 'settled', 'outcome'] as const;

export class StoredJournal implements Journal {
  recorded: Settled[] = [];
  hasWaited = false;
  readonly #run: Run;
  readonly #owner: Pick<Row<'journal'>, 'thread' | 'call_id'>;
  readonly #startedAt = Date.now();
  readonly #superseded = new AbortController();
  #lastSettled = 0;
  #forgotten: string[] = [];

  private constructor(run: Run) {
    this.#run = run;
    this.#owner = { thread: run.call.thread, call_id: run.call.call_id };
  }

  static async open(run: Run): Promise<StoredJournal> {
    const journal = new StoredJournal(run);
    if (run.call.entries > 0) journal.recorded = journal.#take(await run.store.read(({ db }) => journal.#news(db)));
    return journal;
  }

  get superseded(): AbortSignal {
    return this.#superseded.signal;
  }

  get mustReach(): string | undefined {
    return unpack(this.#run.call.must_reach);
  }

  refusalOf({ kind, name }: Wait): string | undefined {
    if (kind !== 'question' || this.#run.thread.kind === 'job') return undefined;
    return `ask("${name}") works only in a job. In a chat's own turn, return the question for the model to ask.`;
  }

  subscribe(listener: () => void): () => void {
    return this.#run.store.changes.subscribe([`waits:${this.#owner.thread}`], listener);
  }

  runAgain(id: string): void {
    const { store, call } = this.#run;
    const wake = async (tx: Tx) => {
      const own = updateCall(tx.db, call).where((eb) => eb.and({ starts: call.starts + 1, is_parked: 1 }));
      if (
        await own
          .set({ must_reach: pack(id) })
          .returning('starts')
          .executeTakeFirst()
      )
        await wakeCall(tx, this.#owner);
    };
    // This fails only as the process closes. The call then goes on when its wait is over.
    store.write(wake).catch(() => {});
  }

  forget(ids: string[]): void {
    this.#forgotten = ids;
  }

  /** For the transaction that schedules a retry. */
  async deleteForgotten({ db }: Tx): Promise<void> {
    for (const id of this.#forgotten)
      await db
        .deleteFrom('journal')
        .where((eb) => eb.and({ ...this.#owner, id: pack(id) }))
        .execute();
  }

  async sync(changes: JournalChanges): Promise<JournalNews> {
    const steps = changes.steps.map(({ id, outcome }) => ({ id, outcome: this.#run.redact(outcome) }));
    const waits = changes.waits.map((wait) =>
      wait.kind === 'question' ? { ...wait, question: this.#run.redact(wait.question) } : wait,
    );
    this.hasWaited ||= waits.length > 0;
    const { news, ...rest } = await this.#run.store.write((tx) => this.#sync(tx, { ...changes, steps, waits }));
    return { ...rest, settled: this.#take(news) };
  }

  /** It does no harm to repeat this, as happens when the answer to its commit is lost. */
  async #sync(tx: Tx, { steps, waits, blockedOn }: JournalChanges) {
    const { db, now } = tx;
    const { thread, call: before, timeoutMs } = this.#run;
    const call = await findCall(db, before);
    if (call?.ok !== null || call.starts !== before.starts + 1) {
      // To its skill, a stop looks the same whether this or the end of its turn is noticed first.
      const isStopped = !call || call.starts === before.starts + 1;
      this.#superseded.abort(
        Object.assign(new Superseded('This run of the call is over.'), isStopped && { name: 'AbortError' }),
      );
      throw this.superseded.reason;
    }
    if (call.is_parked) return { news: [], isParked: true };

    let order = (await this.#news(db)).at(-1)?.settled ?? this.#lastSettled;
    const added = [
      ...steps.map(({ id, outcome }) => ({
        id: pack(id),
        kind: 'step' as const,
        outcome: pack(outcome),
        settled: ++order,
      })),
      ...waits.map((wait) => rowOf(wait, now)),
    ];
    let [entries, bytes] = [0, 0];
    for (const row of added) {
      const insert = db.insertInto('journal').values({ ...this.#owner, agent: thread.agent, ...row });
      if (
        !(await insert
          .onConflict((conflict) => conflict.doNothing())
          .returning('n')
          .executeTakeFirst())
      )
        continue;
      entries++;
      bytes += Buffer.byteLength('outcome' in row ? row.outcome : (row.question ?? ''));
    }
    const open = await this.#entries(db).where('settled', 'is', null).orderBy('n').execute();
    for (const { n, outcome } of await this.#thatAreOver(tx, open)) {
      await db.updateTable('journal').set({ settled: ++order, outcome }).where('n', '=', n).execute();
      bytes += Buffer.byteLength(outcome);
    }
    if (entries + bytes > 0) await countEntries(tx, call, entries, bytes);

    const news = await this.#news(db);
    const dueTimes = open.flatMap(({ due_at }) => (due_at !== null && due_at > now ? due_at : []));
    const dueAt = dueTimes.length > 0 ? dueTimes.reduce((a, b) => Math.min(a, b)) : undefined;
    const isYoung = now - this.#startedAt + IN_PLACE_MS < Math.min(IN_PLACE_RUN_MS, timeoutMs / 2);
    const isParked = blockedOn && news.length === 0 && !(isYoung && dueAt !== undefined && dueAt - now <= IN_PLACE_MS);
    if (isParked) {
      await recordUsage(tx, call.turn, this.#startedAt);
      const until = open.find(({ id }) => id === pack(blockedOn.id))?.due_at;
      await parkCall(tx, thread, call, dueAt, describeWait(blockedOn, until ?? undefined));
    } else if (open.some(({ kind }) => kind === 'question')) await syncJobWithCalls(tx, thread);
    return { news, dueAt, isParked };
  }

  /** In the order in which they ended. That may have been long ago, if no process was running. */
  async #thatAreOver({ db, now }: Tx, open: Entry[]) {
    const { thread, call } = this.#run;
    const over = [];
    for (const { n, key, ordinal, due_at, outcome } of open) {
      const sent = key && (await nthNotification(db, { agent: thread.agent, key }, call.notified, ordinal ?? 1));
      if (sent && sent.created_at <= (due_at ?? sent.created_at))
        over.push({ n, at: sent.created_at, tie: sent.n, outcome: pack<Outcome>({ value: unpack(sent.data) }) });
      else if (due_at !== null && due_at <= now)
        over.push({ n, at: due_at, tie: 0, outcome: outcome ?? pack<Outcome>({}) });
    }
    return over.sort((a, b) => a.at - b.at || a.tie - b.tie);
  }

  #entries(db: Db) {
    return db
      .selectFrom('journal')
      .select(COLUMNS)
      .where((eb) => eb.and(this.#owner));
  }

  #news(db: Db): Promise<Entry[]> {
    return this.#entries(db).where('settled', '>', this.#lastSettled).orderBy('settled').execute();
  }

  #take(news: Entry[]): Settled[] {
    this.#lastSettled = news.at(-1)?.settled ?? this.#lastSettled;
    return news.map(({ id, outcome }) => ({ id: unpack(id), outcome: unpack(outcome) ?? {} }));
  }
}

function rowOf(wait: Wait, now: number) {
  const { deadline } = wait;
  return {
    id: pack(wait.id),
    kind: wait.kind,
    ...(wait.kind === 'notification' && { key: pack(wait.name), ordinal: wait.ordinal }),
    due_at: deadline && ('at' in deadline ? deadline.at : now + deadline.ms),
    question: packOptional(wait.kind === 'question' ? wait.question : undefined),
  };
}

/** Every run reads the whole journal, so its size is bounded. */
async function countEntries({ db, limits }: Tx, call: Row<'calls'>, added: number, bytes: number): Promise<void> {
  const size = { entries: call.entries + added, entry_bytes: call.entry_bytes + bytes };
  if (size.entries > MAX_JOURNAL_ENTRIES)
    throw new EvercrewError('TOO_MANY', `One call may have at most ${MAX_JOURNAL_ENTRIES} steps and waits.`);
  if (size.entry_bytes > limits.maxResultBytes) {
    const limit = describeLimit(limits, 'maxResultBytes');
    throw new EvercrewError(
      'TOO_LARGE',
      `The results of this call's steps and waits are over the limit of ${limit} bytes.`,
    );
  }
  await updateCall(db, call).set(size).execute();
}

/** A question needs none of this, since it is its job's status. */
function describeWait({ kind, name }: Wait, until?: number): WaitingFor | undefined {
  if (kind === 'question') return undefined;
  const time = until === undefined ? '' : ` until ${new Date(until).toISOString().replace(/\.\d+/, '')}`;
  return kind === 'timer'
    ? { reason: kind, detail: `"${name}" lasts${time}.`, ...present({ until }) }
    : { reason: kind, detail: `The key "${name}" is awaited${time}.`, key: name, ...present({ until }) };
}
