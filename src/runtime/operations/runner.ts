import { randomUUID } from 'node:crypto';
import { within } from '../../common/timing.ts';
import { resolveAgent } from '../../core/agents/queries.ts';
import { checkContextByStoredSchema, refreshLimits } from '../../core/roles/audience.ts';
import { indexNewTexts } from '../../core/search/indexer.ts';
import { getVisibleThread, listedUser, ownerFor } from '../../core/users/access.ts';
import type { Caller, Owner } from '../../protocol/caller.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import type { Json } from '../../protocol/json.ts';
import type { Page } from '../../protocol/resources.ts';
import type { Found } from '../../protocol/views.ts';
import type { Topic } from '../../store/changes.ts';
import { findThread, threadByNumber } from '../../store/rows.ts';
import type { Scope } from '../../store/scope.ts';
import type { Reading, Tx } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import type { Runtime } from '../runtime.ts';

/** How long a caller waits for Temporal to be sent what the store has accepted. The work is kept either way. */
export const DELIVERY_MS = 2000;
/** How long a search waits for the index to catch up. */
const INDEXING_MS = 1000;

interface Admission {
  thread: Thread;
  onCommit?(): void;
}

interface ListFilter {
  agent?: string;
  user?: string;
  chat?: string;
  job?: string;
}

type Narrowed<Filter> = Omit<Filter, keyof ListFilter> & { agent?: string; user?: string; chat?: number; job?: number };

/** The ways in which every operation finds things for its caller, admits, reads and waits. */
export class OperationRunner {
  readonly caller: Caller;
  readonly #runtime: Runtime;

  constructor(runtime: Runtime, caller: Caller) {
    this.#runtime = runtime;
    this.caller = caller;
  }

  /** Operations find a thread by its id only through this, so none can return another user's. */
  find({ db }: Reading, kind: Thread['kind'], id: string): Promise<Thread> {
    return getVisibleThread(db, this.caller, kind, id);
  }

  get(kind: Thread['kind'], id: string): Promise<Thread> {
    return this.#runtime.store.read((reading) => this.find(reading, kind, id));
  }

  /** Reads a list, with its filter narrowed to what the caller may see, and with names and ids looked up. */
  listing<Filter extends ListFilter, T>(
    { agent, user, chat, job, ...rest }: Filter,
    list: (reading: Reading, filter: Narrowed<Filter>) => Promise<T>,
  ): Promise<T> {
    return this.#runtime.store.read(async (reading) =>
      list(reading, {
        ...rest,
        user: listedUser(this.caller, user),
        chat: chat === undefined ? undefined : (await this.find(reading, 'chat', chat)).n,
        job: job === undefined ? undefined : (await this.find(reading, 'job', job)).n,
        agent: agent && (await resolveAgent(reading, this.caller, agent)),
      }),
    );
  }

  /** The same, for a filter that may have words to search for. */
  async searching<Filter extends ListFilter & { search?: string }, T>(
    filter: Filter,
    list: (reading: Reading, filter: Narrowed<Filter>) => Promise<Page<T>>,
  ): Promise<Found<T>> {
    const isIndexed = !filter.search || (await indexNewTexts(this.#runtime.store, INDEXING_MS, { mayBegin: true }));
    return { ...(await this.listing(filter, list)), ...(!isIndexed && { isIndexing: true }) };
  }

  /** Runs an agent's own checks of new work, for which no transaction could wait. */
  async checkNewWork(agent: string, request: Owner): Promise<void> {
    const { user, context } = ownerFor(this.caller, request);
    await this.#checkContext(agent, context);
    await this.#refreshLimits(agent, user);
  }

  /** The same, for something that is sent to a chat or job that exists. */
  async checkInput(kind: 'chat' | 'job', id: string): Promise<void> {
    const { caller } = this;
    const runtime = this.#runtime;
    if (caller.operator && !runtime.agentIds.some((each) => runtime.definitionOf(each)?.hooks.hasLimitsFunction))
      return;
    const { agent, lead, user } = await this.get(kind, id);
    if (kind === 'chat' && !caller.operator && caller.context !== undefined)
      await this.#checkContext(agent, caller.context);
    await this.#refreshLimits(lead ?? agent, user);
  }

  /** One or the other, for a message that makes its chat if there is none. */
  async checkMessage(agent: string, chat: string | undefined): Promise<void> {
    const exists = chat !== undefined && (await this.#runtime.store.read(({ db }) => findThread(db, 'chat', chat)));
    await (exists ? this.checkInput('chat', chat) : this.checkNewWork(agent, {}));
  }

  /**
   * For new work. Users take turns, and a burst from one of them does not keep the event loop from all else. `user` is
   * whom an operator makes something for.
   */
  async admit<T extends Admission>(body: (tx: Tx) => Promise<T>, scope?: Scope, user?: string): Promise<T> {
    await this.#assertUp();
    const { admissions, store } = this.#runtime;
    const isForOwner = this.caller.operator && scope && 'id' in scope;
    const owner = isForOwner ? (await store.read(({ db }) => findThread(db, scope.kind, scope.id)))?.user : user;
    const release = await admissions.acquire({ isUrgent: true, key: owner ?? this.caller.user });
    const written = store.scopedTo(scope).write(body);
    return this.#passOn(await written.finally(() => setImmediate(release)));
  }

  /** For what work under way is waiting for, such as an answer. It never queues behind new work. */
  async admitAtOnce<T extends Admission>(body: (tx: Tx) => Promise<T>): Promise<T> {
    await this.#assertUp();
    return this.admitAlways(body);
  }

  /**
   * Works even while Temporal is unavailable. That is enough for stopping work, since running calls watch the store and
   * abort.
   */
  async admitAlways<T extends Admission>(body: (tx: Tx) => Promise<T>, scope?: Scope): Promise<T> {
    return this.#passOn(await this.#runtime.store.scopedTo(scope).write(body));
  }

  reading<T>(kind: Thread['kind'], id: string, body: (reading: Reading, thread: Thread) => Promise<T>): Promise<T> {
    return this.#runtime.store.read(async (reading) => body(reading, await this.find(reading, kind, id)));
  }

  until<T>(
    thread: Thread,
    topics: Topic[],
    signal: AbortSignal | undefined,
    probe: (reading: Reading) => Promise<T | undefined>,
  ): Promise<T> {
    const probeWhileThere = async (reading: Reading) => {
      if (await threadByNumber(reading.db, thread.n)) return probe(reading);
      throw new EvercrewError('NOT_FOUND', `The ${thread.kind} "${thread.id}" was deleted.`);
    };
    return this.#runtime.store.until(topics, probeWhileThere, signal);
  }

  /** Work is refused while Temporal is known to be unavailable. */
  async #assertUp(): Promise<void> {
    this.#runtime.closing.throwIfAborted();
    await this.#runtime.temporal.assertUp();
  }

  async #passOn<T extends Admission>(admitted: T): Promise<T> {
    admitted.onCommit?.();
    const { feeder, inboxDispatcher } = this.#runtime;
    // Temporal is slow to answer while it has a flood to work through.
    if (!feeder.isBackedUp) await within(DELIVERY_MS, inboxDispatcher.deliver(admitted.thread.n));
    return admitted;
  }

  async #checkContext(agent: string, context: Json | undefined): Promise<void> {
    const definition = this.#runtime.definitionOf(agent);
    if (definition) await definition.hooks.readContext(context);
    else await checkContextByStoredSchema(this.#runtime.store, agent, context);
  }

  async #refreshLimits(agent: string, user: string | null | undefined): Promise<void> {
    const definition = this.#runtime.definitionOf(agent);
    if (definition) await refreshLimits(this.#runtime.store, definition, user);
  }
}

/** Two requests can make the same thread only if they name it, so one that does not needs no lock of another's. */
export function scopeOfNew(kind: Thread['kind'], id: string = randomUUID()): Scope {
  return { name: `new ${kind} ${id}` };
}
