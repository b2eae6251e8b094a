import { setMaxListeners } from 'node:events';
import type { AgentDefinition } from '../../agent/definition.ts';
import { within } from '../../common/timing.ts';
import { checkSetUp } from '../../core/roles/role.ts';
import { EvercrewError, messageOf } from '../../protocol/errors.ts';
import type { Engine } from './engine.ts';
import type { Session } from './session.ts';

/** How long the runtime gets to abort an agent's calls before its sources are closed under them. */
const ABORT_CALLS_MS = 1000;

/** The failure of a call that the program itself cut short by closing something. */
export class Closed extends EvercrewError {
  constructor(message: string) {
    super('UNAVAILABLE', message);
  }
}

/** Ties one agent to a session's runtime, from its first use until it is closed or the runtime fails to start. */
export class AgentBinding {
  readonly agent: AgentDefinition;
  readonly session: Session;
  readonly hosted: Promise<Engine>;
  readonly ready: Promise<Engine>;
  readonly #closing = new AbortController();
  #engine?: Engine;
  #releaseKeepAlive?: () => void;
  #closed?: Promise<void>;

  constructor(agent: AgentDefinition, session: Session, connectPeers: () => AgentBinding[]) {
    this.agent = agent;
    this.session = session;
    setMaxListeners(0, this.signal);
    const release = session.hold();
    this.hosted = this.#connect();
    // Waits for the peers' `hosted`, not their `ready`: two agents that name each other as peers would deadlock.
    const peers = Promise.resolve().then(() => Promise.all(connectPeers().map(({ hosted }) => hosted)));
    this.ready = Promise.all([this.hosted, peers])
      .then(([engine]) => engine)
      .finally(release);
    // After a failed start, pending calls reject with the cause, and the agent's next use makes a new binding.
    this.ready.catch((error) => {
      this.#closing.abort(error);
      return this.close().catch(() => {});
    });
  }

  /** Aborts when the binding is closed. */
  get signal(): AbortSignal {
    return this.#closing.signal;
  }

  /** Runs work against the runtime, keeping the process alive meanwhile. */
  async use<T>(work: (engine: Engine) => Promise<T>): Promise<T> {
    const release = this.session.hold();
    try {
      const engine = await this.ready;
      this.signal.throwIfAborted();
      return await work(engine);
    } finally {
      release();
    }
  }

  /** Keeps the process alive until the binding is closed. */
  async keepAlive(): Promise<void> {
    this.#releaseKeepAlive ??= this.session.hold();
    await this.use(({ runtime }) => runtime.host(this.agent, { stays: true, standIn: this.session.model }));
    if (this.signal.aborted) return;
    // Start the skill sources (MCP servers) now, so that one that fails is reported before the first turn.
    this.agent.currentSkills().catch((error) => this.signal.aborted || console.error(`evercrew: ${messageOf(error)}`));
  }

  close(): Promise<void> {
    this.#closed ??= this.#close();
    return this.#closed;
  }

  async #connect(): Promise<Engine> {
    const standIn = this.session.model;
    // A tick later, so that skills added right after the first use are there before unfinished work resumes.
    await Promise.resolve();
    checkSetUp(this.agent, standIn);
    this.signal.throwIfAborted();
    this.#engine = await this.session.join(this);
    this.signal.throwIfAborted();
    await this.#engine.runtime.host(this.agent, { stays: false, standIn });
    return this.#engine;
  }

  async #close(): Promise<void> {
    const message = `The agent "${this.agent.name}" was closed. Its unfinished work resumes when it is next used.`;
    this.#closing.abort(new Closed(message));
    this.#releaseKeepAlive?.();
    await this.hosted.catch(() => {});
    const left = this.#leave();
    // Leave before closing the skill sources: a call whose source closed under it would be recorded as failed, instead
    // of resuming later. The wait is bounded, since leaving also waits for calls that are waiting for a source to
    // start.
    await within(ABORT_CALLS_MS, left).catch(() => {});
    await this.agent.closeSources();
    await left;
  }

  async #leave(): Promise<void> {
    try {
      if (this.session.hasMembersBesides(this)) await this.#engine?.runtime.unhost(this.agent.id);
    } finally {
      await this.session.leave(this);
    }
  }
}
