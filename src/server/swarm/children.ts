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
import { generateId } from '../../core/threads/ids.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import { MAX_NAME_CHARS } from '../../protocol/swarm.ts';
import { cut } from '../../protocol/text.ts';
import { pack, unpack } from '../../store/packed.ts';
import type { Store, Tx } from '../../store/store.ts';
import type { Call } from './call.ts';
import { ChildAgent, type LaunchSettings } from './child-process.ts';
import { findLaunchable, type Launchable } from './find-child.ts';
import type { Credentials } from './peer.ts';
import { watchStore } from './watch-store.ts';

const REGISTER_MS = 30_000;
/** How long children outlast a parent whose connection has broken, as it may come back. */
const GRACE_MS = 5000;
/** How long to wait for the rest of an exited child's stderr, so that its error can be quoted. */
const STDERR_FLUSH_MS = 1000;
/** Marks a child's token, so that other tokens need no lookup in the store. */
const TOKEN_PREFIX = 'child.';

interface Child {
  process: ChildAgent;
  /** Stops the child unless it registers in time. */
  deadline: NodeJS.Timeout;
  isLate?: boolean;
  orphanTimer?: NodeJS.Timeout;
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
    this.#wake = watchStore(store, ['children'], () => this.#reconcile(), onBug);
  }

  async credentialsFor(token: string): Promise<Credentials | undefined> {
    if (!token.startsWith(TOKEN_PREFIX)) return undefined;
    const child = await this.store.read(({ db }) => childByToken(db, token));
    return child && { token, name: unpack(child.id), base: unpack(child.base) };
  }

  /**
   * Returns a function to call after the commit, which launches the agent and resolves to its id. Returns undefined if
   * there is no manifest for it. A parent that repeats `key` gets the same child.
   */
  async prepare(tx: Tx, name: string, { sender, peer }: Call, key: string) {
    const launch = { parent: sender.n, instance: pack(peer.instance), key: pack(key) };
    const earlier = await findLaunched(tx.db, { ...launch, base: pack(name) });
    if (earlier && earlier.hub !== this.#hub) return () => this.#registered(unpack(earlier.id), name);
    const launchable = findLaunchable(this.#launchSettings.agentsDir, name);
    if (!launchable) return undefined;

    const id = unpack(earlier?.id) ?? childId(name);
    if (!earlier) {
      await registerHub(tx, this.#hub);
      await addChild(tx, { id: pack(id), base: pack(name), hub: this.#hub, ...launch }, this.#tokenOf(id));
    }
    return () => {
      if (!this.#own.has(id)) this.#launch(launchable, id);
      return this.#registered(id, name);
    };
  }

  /** Marks the child as stopping, and returns a function that waits for its end. Undefined if the agent is no child. */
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

  /** Derived, not random, so that a retried transaction stores the same token that the child is launched with. */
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
        for (const timer of [deadline, child.orphanTimer]) clearTimeout(timer);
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
    if (own) await within(STDERR_FLUSH_MS, own.process.closed);
    const how = own?.isLate ? `did not register within ${REGISTER_MS / 1000} s` : 'ended before it had registered';
    const lastError = cut(own?.process.lastError ?? '', 300);
    throw new EvercrewError('AGENT_NOT_FOUND', `The child agent "${name}" ${how}. ${lastError}`.trim());
  }

  async #reconcile(): Promise<void> {
    // Copied before the read. A child launched during the read may have no row in it, and would be stopped by mistake.
    const own = [...this.#own];
    if (own.length === 0) return;
    const rows = await this.store.read(({ db }) => childrenOfHub(db, this.#hub));
    for (const [id, child] of own) {
      const row = rows.find((each) => each.id === pack(id));
      if (row?.is_registered) clearTimeout(child.deadline);
      if (!row || row.is_stopping) void child.process.stop();
      else if (row.connection === null) child.orphanTimer ??= setTimeout(() => child.process.stop(), GRACE_MS).unref();
      else {
        clearTimeout(child.orphanTimer);
        child.orphanTimer = undefined;
      }
    }
  }
}

function childId(name: string): string {
  const suffix = generateId('', ':');
  return name.slice(0, MAX_NAME_CHARS - suffix.length) + suffix;
}
