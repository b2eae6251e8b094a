import { type ChildProcess, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { minimalEnvironment } from '../embedded/process.ts';
import { isSameToken } from '../gateway/guard.ts';
import { forget } from '../mail/members.ts';
import { remoteParties } from '../mail/parties.ts';
import { EvercrewError } from '../protocol/errors.ts';
import { describeLimit } from '../protocol/limits.ts';
import { MAX_NAME_CHARS } from '../protocol/swarm.ts';
import { cut } from '../protocol/text.ts';
import type { Store } from '../store/store.ts';
import { findLaunchable, type Launchable } from './find-child.ts';
import type { Peer, Ticket } from './peer.ts';

const REGISTER_MS = 30_000;
const KILL_MS = 2000;
/** How long children outlast a parent whose connection has broken, as it may come back. */
const GRACE_MS = 5000;

export interface Nursery {
  agentsDir: string;
  /** Where children connect. */
  url: string;
  /** The server's certificate, which children must trust. */
  certificateFile?: string;
}

interface Child {
  id: string;
  base: string;
  token: string;
  parent: { name: string; instance: string; key: string };
  process: ChildProcess;
  registered: Promise<string>;
  onRegistered(): void;
  gone: Promise<void>;
  orphaned?: NodeJS.Timeout;
}

/** The agent processes that this server has launched for other agents. */
export class Children {
  readonly store: Store;
  readonly #nursery: Nursery;
  readonly #children = new Map<string, Child>();

  constructor(store: Store, nursery: Nursery) {
    this.store = store;
    this.#nursery = nursery;
  }

  baseOf(id: string): string | undefined {
    return this.#children.get(id)?.base;
  }

  ticketFor(token: string): Ticket | undefined {
    const child = [...this.#children.values()].find((each) => isSameToken(each.token, token));
    return child && { token, name: child.id, base: child.base };
  }

  /** Gives what launches the agent, if there is a manifest for it. A parent's repeat of `key` gets the same child. */
  prepare(name: string, parent: Peer, key: string): (() => Promise<string>) | undefined {
    const launchable = findLaunchable(this.#nursery.agentsDir, name);
    if (!launchable) return undefined;
    return () => {
      const earlier = this.#of(parent).find((child) => child.parent.key === key);
      if (earlier) return earlier.registered;
      if (this.#children.size >= this.store.limits.maxChildren) {
        throw new EvercrewError(
          'TOO_MANY',
          `As many child agents are running as may: ${describeLimit(this.store.limits, 'maxChildren')}.`,
        );
      }
      return this.#launch(launchable, { name: parent.sender?.name ?? '', instance: parent.instance, key }).registered;
    };
  }

  prepareStop(id: string, by: string): () => Promise<void> {
    const child = this.#children.get(id);
    if (child?.parent.name !== by)
      throw new EvercrewError('FORBIDDEN', `Only the agent that started "${id}" can stop it.`);
    return () => stop(child);
  }

  onRegistered(peer: Peer): void {
    this.#children.get(peer.sender?.name ?? '')?.onRegistered();
    for (const child of this.#of(peer)) clearTimeout(child.orphaned);
  }

  /** For the last connection of a parent's process. */
  onGone(parent: Peer): void {
    const hasLeft = parent.wire.closed.reason === 1000 || !parent.acks;
    for (const child of this.#of(parent)) child.orphaned = setTimeout(() => stop(child), hasLeft ? 0 : GRACE_MS);
  }

  async close(): Promise<void> {
    await Promise.all([...this.#children.values()].map(stop));
  }

  #of({ sender, instance }: Peer): Child[] {
    return [...this.#children.values()].filter(
      ({ parent }) => parent.name === sender?.name && parent.instance === instance,
    );
  }

  #launch({ name, folder, entry }: Launchable, parent: Child['parent']): Child {
    const id = `${name.slice(0, MAX_NAME_CHARS - 9)}:${randomBytes(4).toString('hex')}`;
    const token = randomBytes(24).toString('base64url');
    const { url, certificateFile } = this.#nursery;
    const own = {
      EVERCREW_URL: url,
      EVERCREW_AGENT_ID: id,
      EVERCREW_AGENT_TOKEN: token,
      NODE_EXTRA_CA_CERTS: certificateFile,
    };
    const preloads = [
      import.meta.resolve('./tether.js'),
      ...(/\.[cm]?ts$/.test(entry) ? [import.meta.resolve('jiti/register')] : []),
    ];
    const running = spawn(process.execPath, [...preloads.flatMap((module) => ['--import', module]), entry], {
      cwd: folder,
      env: { ...minimalEnvironment(), ...own },
      stdio: ['ignore', 2, 'pipe', 'ipc'],
    });
    let complaint = '';
    running.stderr?.on('data', (chunk: Buffer) => {
      process.stderr.write(chunk);
      complaint = /^\w*Error\b.*/m.exec(String(chunk))?.[0] ?? complaint;
    });
    const exited = new Promise((resolve) => running.once('exit', resolve).once('error', resolve));

    let onRegistered = () => {};
    const registered = new Promise<string>((resolve, reject) => {
      const fail = (how: string) => {
        reject(new EvercrewError('AGENT_NOT_FOUND', `The child agent "${name}" ${how}. ${cut(complaint, 300)}`.trim()));
      };
      const timer = setTimeout(() => {
        fail(`did not register within ${REGISTER_MS / 1000} s`);
        void stop(child);
      }, REGISTER_MS).unref();
      onRegistered = () => {
        clearTimeout(timer);
        resolve(id);
      };
      // Unlike its exit, this comes after all that it has printed.
      running.once('close', () => fail('ended before it had registered'));
    });
    const child: Child = {
      id,
      base: name,
      token,
      parent,
      process: running,
      registered,
      onRegistered,
      gone: exited.then(() => this.#bury(id)),
    };
    this.#children.set(id, child);
    return child;
  }

  async #bury(id: string): Promise<void> {
    clearTimeout(this.#children.get(id)?.orphaned);
    this.#children.delete(id);
    const burial = this.store.write(async (tx) => {
      for (const member of await remoteParties(tx, { name: id })) await forget(tx, member);
    });
    // What cannot be written now is pruned later.
    await burial.catch(() => {});
  }
}

async function stop(child: Child): Promise<void> {
  child.process.kill('SIGTERM');
  const timer = setTimeout(() => child.process.kill('SIGKILL'), KILL_MS);
  await child.gone;
  clearTimeout(timer);
}
