import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Model } from '../../agent/models/model.ts';
import { assertSupportedPlatform } from '../../runtime/platform.ts';
import { readSettings, type Settings } from '../../runtime/settings.ts';
import type { StartOptions } from '../../runtime/start.ts';
import type { Engine } from './engine.ts';
import type { Demand } from './idle-monitor.ts';

export interface SessionOptions extends Partial<StartOptions> {
  /** Default: from the environment, at first use. */
  settings?: Settings;
  /** Replaces the model of every agent. */
  model?: Model;
}

/** Something that is closed when its session is. */
export interface Member {
  close(): Promise<void>;
}

/** Global, because the command and the module that it loads may each have a copy of this package. */
const CURRENT = Symbol.for('evercrew.session');
const globals = globalThis as { [CURRENT]?: Session };

/** The runtime that a program's agents share. It starts with the first of them and stops with the last. */
export class Session {
  readonly model?: Model;
  /** The agents that have claimed an id. */
  readonly agents = new Map<string, Member>();
  readonly #options: SessionOptions;
  readonly #demand: Demand = { holds: 0, threads: new Set() };
  readonly #members = new Set<Member>();
  #starting?: Promise<Engine>;
  #engine?: Engine;
  #stopped: Promise<void> = Promise.resolve();

  constructor(options: SessionOptions = {}) {
    this.#options = options;
    this.model = options.model;
  }

  static get current(): Session {
    globals[CURRENT] ??= new Session();
    return globals[CURRENT];
  }

  /** Makes this the session of every agent used from now on. Returns a function that puts the earlier one back. */
  install(): () => void {
    const earlier = globals[CURRENT];
    globals[CURRENT] = this;
    return () => {
      if (globals[CURRENT] === this) globals[CURRENT] = earlier;
    };
  }

  /** Undefined until the runtime has started, and once it stops. */
  get engine(): Engine | undefined {
    return this.#engine;
  }

  /** Resolves with nothing if no agent has been used. */
  async started(): Promise<Engine | undefined> {
    // An agent joins a tick after its first use.
    await nextTurn();
    return this.#starting;
  }

  join(member: Member): Promise<Engine> {
    this.#members.add(member);
    this.#starting ??= this.#start();
    return this.#starting;
  }

  hasMembersBesides(member: Member): boolean {
    return [...this.#members].some((other) => other !== member);
  }

  leave(member: Member): Promise<void> {
    if (this.#members.delete(member) && this.#members.size === 0) this.#stop();
    return this.#stopped;
  }

  /** Keeps the workers running, and with them the process, until the returned function is called. */
  hold(): () => void {
    let isHeld = true;
    if (this.#demand.holds++ === 0) void this.#engine?.idleMonitor.check();
    return () => {
      if (isHeld && --this.#demand.holds === 0) this.#engine?.idleMonitor.release();
      isHeld = false;
    };
  }

  /** Says that this program waits for a chat or a job, even if a server could do the work alone. */
  setFollowed(thread: string, isFollowed: boolean): void {
    if (isFollowed) this.#demand.threads.add(thread);
    else this.#demand.threads.delete(thread);
  }

  readonly close = async (): Promise<void> => {
    const members = [...this.#members];
    // Stopping first ends all agents' calls at once, within one time limit.
    this.#members.clear();
    this.#stop();
    await Promise.all([...members.map((member) => member.close()), this.#stopped]);
  };

  async #start(): Promise<Engine> {
    const { settings = readSettings(), logLevel = 'silent', onNotice = printOnTerminal } = this.#options;
    await this.#stopped;
    await assertSupportedPlatform();
    const { startEngine } = await import('./engine.ts');
    this.#engine = await startEngine(settings, { logLevel, onNotice }, this.#demand);
    process.once('beforeExit', this.close);
    return this.#engine;
  }

  #stop(): void {
    const starting = this.#starting;
    if (!starting) return;
    this.#starting = undefined;
    const finish = async ({ runtime }: Engine) => {
      this.#engine = undefined;
      process.off('beforeExit', this.close);
      await runtime.close();
    };
    this.#stopped = this.#engine ? finish(this.#engine) : starting.then(finish, () => {});
  }
}

function printOnTerminal(line: string): void {
  if (process.stderr.isTTY) console.error(line);
}
