import { createHmac, randomBytes } from 'node:crypto';
import { within } from '../../common/timing.ts';
import {
  addChild,
  childByToken,
  childrenOfHub,
  findChild,
  findLaunched,
  markChild,
  removeChild,
} from '../../core/swarm/children.ts';
import { registerHub } from '../../core/swarm/hubs.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import { MAX_NAME_CHARS } from '../../protocol/swarm.ts';
import { cut } from '../../protocol/text.ts';
import { pack, unpack } from '../../store/packed.ts';
import type { Store, Tx } from '../../store/store.ts';
import type { Call } from './call.ts';
import { ChildAgent, type LaunchSettings } from './child-process.ts';
import { findLaunchable, type Launchable } from './find-child.ts';
import type { Ticket } from './peer.ts';
import { watchStore } from './watch-store.ts';

const REGISTER_MS = 30_000;
/** How long children outlast a parent whose connection has broken, as it may come back. */
const GRACE_MS = 5000;
/** How long the last words of a child that has exited are waited for. */
const LAST_WORDS_MS = 1000;
/** Spares all other tokens a look into the store. */
const TOKEN_PREFIX = 'child.';

interface Child {
  process: ChildAgent;
  /** Runs until it has registered. */
  deadline: NodeJS.Timeout;
  isLate?: boolean;
  orphaned?: NodeJS.Timeout;
}

/**
 * The agent processes that are launched for other agents. The store says which should run, so a parent can reach its
 * child through any hub. The hub that launched a child keeps its process in line with that.
 */
export class Children {
  readonly store: Store;
  readonly #hub: string;
  readonly #launchSettings: LaunchSettings;
  readonly #onBug: (error: unknown) => void;
  readonly #secret = randomBytes(32);
  readonly #own = new Map<string, Child>();
  readonly #wake: () => void;

  constructor(store: Store, hub: string, launchSettings: LaunchSettings, onBug: (error: unknown) => void) {
    this.store = store.retrying();
    this.#hub = hub;
    this.#launchSettings = launchSettings;
    this.#onBug = onBug;
    this.#wake = watchStore(store, ['children'], () => this.#review(), onBug);
  }

  get size(): number {
    return this.#own.size;
  }

  async ticketFor(token: string): Promise<Ticket | undefined> {
    if (!token.startsWith(TOKEN_PREFIX)) return undefined;
    const child = await this.store.read(({ db }) => childByToken(db, token));
    return child && { token, name: unpack(child.id), base: unpack(child.base) };
  }

  /**
   * Gives what launches the agent and resolves to its id, if there is a manifest for it. A parent's repeat of `key` gets
   * the same child.
   */
  async prepare(tx: Tx, name: string, { sender, peer }: Call, key: string) {
    const launch = { parent: sender.n, instance: pack(peer.instance), key: pack(key) };
    const earlier = await findLaunched(tx.db, { ...launch, base: pack(name) });
    if (earlier && earlier.hub !== this.#hub) return () => this.#registered(unpack(earlier.id), name);
    const launchable = findLaunchable(this.#launchSettings.agentsDir, name);
    if (!launchable) return undefined;

    const id = unpack(earlier?.id) ?? `${name.slice(0, MAX_NAME_CHARS - 9)}:${randomBytes(4).toString('hex')}`;
    if (!earlier) {
      await registerHub(tx, this.#hub);
      await addChild(tx, { id: pack(id), base: pack(name), hub: this.#hub, ...launch }, this.#tokenOf(id));
    }
    return () => {
      if (!this.#own.has(id)) this.#launch(launchable, id);
      return this.#registered(id, name);
    };
  }

  /** Gives what waits for the child's end, or nothing if the agent is no child. */
  async prepareStop(tx: Tx, id: string, by: number): Promise<(() => Promise<unknown>) | undefined> {
    const child = await findChild(tx.db, id);
    if (!child) return undefined;
    if (child.parent !== by) throw new EvercrewError('FORBIDDEN', `Only the agent that started "${id}" can stop it.`);
    await markChild(tx, id, { is_stopping: 1 });
    return () => this.store.until(['children'], async ({ db }) => ((await findChild(db, id)) ? undefined : true));
  }

  async close(): Promise<void> {
    await Promise.all([...this.#own.values()].map((child) => child.process.stop()));
  }

  /** It is the same if the transaction that enters the child has to be repeated. */
  #tokenOf(id: string): string {
    return TOKEN_PREFIX + createHmac('sha256', this.#secret).update(id).digest('base64url');
  }

  #launch(launchable: Launchable, id: string): void {
    const process = new ChildAgent(launchable, id, this.#tokenOf(id), this.#launchSettings);
    const deadline = setTimeout(() => {
      child.isLate = true;
      void process.stop();
    }, REGISTER_MS).unref();
    const child: Child = { process, deadline };
    this.#own.set(id, child);
    this.#wake();
    process.exited
      .then(() => this.store.write((tx) => removeChild(tx, pack(id))))
      .catch(this.#onBug)
      .finally(() => {
        for (const timer of [deadline, child.orphaned]) clearTimeout(timer);
        this.#own.delete(id);
      });
  }

  async #registered(id: string, name: string): Promise<string> {
    const own = this.#own.get(id);
    const isRegistered = await this.store.until(['children'], async ({ db }) => {
      const child = await findChild(db, id);
      return child ? child.is_registered === 1 || undefined : false;
    });
    if (isRegistered) return id;
    if (own) await within(LAST_WORDS_MS, own.process.closed);
    const how = own?.isLate ? `did not register within ${REGISTER_MS / 1000} s` : 'ended before it had registered';
    const complaint = cut(own?.process.complaint ?? '', 300);
    throw new EvercrewError('AGENT_NOT_FOUND', `The child agent "${name}" ${how}. ${complaint}`.trim());
  }

  async #review(): Promise<void> {
    // One that is launched while the store is read may be missing from what is read.
    const own = [...this.#own];
    if (own.length === 0) return;
    const rows = await this.store.read(({ db }) => childrenOfHub(db, this.#hub));
    for (const [id, child] of own) {
      const row = rows.find((each) => each.id === pack(id));
      if (row?.is_registered) clearTimeout(child.deadline);
      if (!row || row.is_stopping) void child.process.stop();
      else if (row.connection === null) child.orphaned ??= setTimeout(() => child.process.stop(), GRACE_MS).unref();
      else {
        clearTimeout(child.orphaned);
        child.orphaned = undefined;
      }
    }
  }
}
