import { Lanes } from '../../common/lanes.ts';
import { coalesced, repeat } from '../../common/timing.ts';
import { leaveBacklog, releaseTurns } from '../../core/backlog/backlog.ts';
import { hasHeldWork, isInBacklog, type Lane, nextInLane } from '../../core/backlog/queries.ts';
import { requestWorkflow } from '../../core/jobs/jobs.ts';
import { post } from '../../core/threads/inbox.ts';
import { isUnfinished } from '../../core/threads/unfinished.ts';
import type { Topic } from '../../store/changes.ts';
import type { Intake } from '../../store/intake.ts';
import { jobStateOf } from '../../store/rows.ts';
import type { Db, Store, Tx } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import { Window } from './window.ts';

const LOOK_MS = 1000;
const EMPTY_CHATS_A_MINUTE = 100;

/** Decides when new work goes to Temporal: at once while there is room, and otherwise out of the backlog, in turns. */
export class Feeder implements Intake {
  readonly #store: Store;
  readonly #saturatedAgents: () => string[];
  readonly #onError: (error: unknown) => void;
  readonly #window = new Window(() => this.#hasHeld && void this.#feed());
  readonly #lanes = new Lanes<Lane>({ isChat: true }, { isChat: false });
  readonly #feed = coalesced(() => this.#fillWindow().catch((error) => this.#report(error)));
  readonly #stops: (() => void)[];
  /** Whether the backlog may have anything at all, and whether it may have something that could start. */
  #hasHeld = true;
  #hasReady = false;
  #isStopped = false;
  #emptyChats = { since: 0, count: 0 };

  /** `saturatedAgents` have so many model calls waiting for their limit that more background work would only join them. */
  constructor(store: Store, saturatedAgents: () => string[], onError: (error: unknown) => void) {
    this.#store = store;
    this.#saturatedAgents = saturatedAgents;
    this.#onError = onError;
    this.#stops = [
      store.changes.subscribe(['all'], (topic) => this.#onChange(topic)),
      repeat(LOOK_MS, this.#feed, onError),
    ];
    store.intake = this;
  }

  get isOpen(): boolean {
    return this.#window.hasRoom && !this.#hasReady;
  }

  get isBackedUp(): boolean {
    return this.#hasReady;
  }

  enter(thread: Thread): boolean {
    if (this.#window.has(thread.n)) return true;
    if (thread.kind !== 'chat' && this.#saturatedAgents().includes(thread.agent)) return false;
    if (this.isOpen) this.#window.enter(thread.n, { isAlone: true });
    else if (thread.kind !== 'chat' || !this.#window.enterReserve(thread)) {
      this.#hasReady = true;
      return false;
    }
    return true;
  }

  mayOpenEmptyChat(): boolean {
    const now = performance.now();
    if (now - this.#emptyChats.since > 60_000) this.#emptyChats = { since: now, count: 0 };
    return this.isOpen && ++this.#emptyChats.count <= EMPTY_CHATS_A_MINUTE;
  }

  stop(): void {
    this.#isStopped = true;
    for (const stop of this.#stops) stop();
  }

  #onChange(topic: Topic | undefined): void {
    // SQLite does not tell what another process has changed. That may be a worker taking work up.
    if (topic === undefined) for (const thread of this.#window.threads) this.#window.leave(thread);
    if (topic?.startsWith('taken:')) this.#window.arrive(Number(topic.slice('taken:'.length)));
    if (topic === 'backlog') this.#hasHeld = true;
    const mayBeReady = topic === undefined || topic === 'backlog' || topic.startsWith('ended:');
    if (mayBeReady && this.#hasHeld) void this.#feed();
  }

  async #fillWindow(): Promise<void> {
    while (this.#window.hasRoom && !this.#isStopped) {
      // Before the read, whose snapshot may still show a thread that has been let out since.
      const { threads } = this.#window;
      const thread = await this.#store.read(({ db }) => this.#pick(db, threads));
      this.#hasReady = thread !== undefined;
      if (!thread) return;
      this.#window.enter(thread.n);
      // Not awaited, so that a far store's round trips do not set the pace. After an error, the place runs out by itself.
      this.#store
        .scopedTo(thread)
        .writeUnsynced((tx) => release(tx, thread))
        .then(
          (isOnItsWay) => isOnItsWay || this.#window.leave(thread.n),
          (error) => this.#report(error),
        );
    }
  }

  async #pick(db: Db, threads: number[]): Promise<Thread | undefined> {
    this.#hasHeld = await hasHeldWork(db);
    if (!this.#hasHeld) return undefined;
    for (const lane of this.#lanes.next()) {
      const agents = lane.isChat ? [] : this.#saturatedAgents();
      const thread = await nextInLane(db, lane, { threads, agents });
      if (!thread) continue;
      lane.user = thread.user ?? '';
      return thread;
    }
    return undefined;
  }

  #report(error: unknown): void {
    if (!this.#isStopped) this.#onError(error);
  }
}

/** Returns whether a worker will take something up. Work that was cancelled while it was held never gets a workflow. */
async function release(tx: Tx, thread: Thread): Promise<boolean> {
  const { db } = tx;
  if (thread.kind === 'chat') return (await isInBacklog(db, thread.n)) && releaseTurns(tx, thread.n);
  if (!(await leaveBacklog(tx, thread.n)) || !(await isUnfinished(db, thread))) return false;
  if (thread.kind === 'job') await requestWorkflow(tx, thread, await jobStateOf(db, thread.n));
  else await post(tx, thread.n, { kind: 'open' });
  return true;
}
