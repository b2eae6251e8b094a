import { setTimeout as sleep } from 'node:timers/promises';
import { backoffMs } from '../../common/retry.ts';
import { EvercrewError, messageOf } from '../../protocol/errors.ts';
import { cut } from '../../protocol/text.ts';
import { Fault } from './channel.ts';
import type { Connection } from './connection.ts';
import type { Server } from './skills.ts';

const TRIES = 3;
const BACKOFF = { firstMs: 250, maxMs: 30_000 };
/** Rather than wait longer than this for the next try, a caller is told what is wrong. */
const MAX_WAIT_MS = 1000;

/** Keeps a server available: starts it when it is needed, and again, with growing pauses, when it has gone. */
export class Supervisor {
  readonly #server: Server;
  readonly #all = new Set<Connection>();
  readonly #closing = new AbortController();
  #current?: { connection: Connection; since: number };
  #reaching?: Promise<Connection>;
  #setbacks = 0;
  #nextTryAt = 0;
  #trouble = '';

  constructor(server: Server) {
    this.#server = server;
  }

  /** Whether the last try to start it failed. */
  get isDown(): boolean {
    return this.#setbacks > 0 && !this.#current;
  }

  /** No error from here holds a secret or has a cause. Its code is `SETUP` if the server cannot be started. */
  async use<T>(during: 'call' | 'list', work: (connection: Connection) => Promise<T>): Promise<T> {
    for (let isRepeat = false; ; isRepeat = true) {
      this.#reaching ??= this.#reach().finally(() => {
        this.#reaching = undefined;
      });
      const connection = await this.#reaching;
      try {
        const result = await work(connection);
        if (during === 'call') this.#setbacks = 0;
        return result;
      } catch (error) {
        if (during === 'list') this.#closing.signal.throwIfAborted();
        if (error instanceof Fault && error.isUndelivered && !isRepeat) connection.retire(error.message);
        else throw this.#failure(during, error, connection);
      }
    }
  }

  async close(): Promise<void> {
    // Not SETUP: a turn that waits for the server must resume elsewhere, not fail.
    this.#closing.abort(new EvercrewError('UNAVAILABLE', `${this.#subject} was closed.`));
    await Promise.all([...this.#all].map((connection) => connection.close()));
  }

  get #subject(): string {
    return `The MCP server "${this.#server.settings.name}"`;
  }

  async #reach(): Promise<Connection> {
    const { signal } = this.#closing;
    if (this.#current) {
      const { connection, since } = this.#current;
      if (await connection.isUsable()) return connection;
      this.#current = undefined;
      connection.retire('was closed');
      if (performance.now() - since > BACKOFF.maxMs) this.#setbacks = 0;
      this.#setBack(
        `${this.#subject} keeps stopping: it ${this.#describe(new Fault(`${connection.loss}`), connection)}`,
      );
    }
    const { Connection } = await import('./connection.ts');
    for (let tries = 1; ; tries++) {
      const waitMs = this.#nextTryAt - performance.now();
      if (waitMs > MAX_WAIT_MS) {
        throw new EvercrewError('SETUP', `${this.#trouble}\nIt can be tried again in ${Math.ceil(waitMs / 1000)} s.`);
      }
      if (waitMs > 0) await sleep(waitMs, undefined, { signal }).catch(() => {});
      signal.throwIfAborted();
      const connection: Connection = new Connection(this.#server, () => this.#all.delete(connection));
      this.#all.add(connection);
      try {
        await connection.open();
        this.#current = { connection, since: performance.now() };
        return connection;
      } catch (error) {
        await connection.close();
        signal.throwIfAborted();
        this.#setBack(`${this.#subject} is not available: it ${this.#describe(error, connection)}`);
        const isLast = tries >= TRIES || !(error instanceof Fault) || error.isLasting;
        if (isLast) throw new EvercrewError('SETUP', this.#trouble);
      }
    }
  }

  #setBack(trouble: string): void {
    const pauseMs = this.#setbacks === 0 ? 0 : backoffMs(this.#setbacks - 1, BACKOFF);
    this.#setbacks++;
    this.#nextTryAt = performance.now() + pauseMs;
    this.#trouble = trouble;
  }

  #failure(during: 'call' | 'list', error: unknown, connection: Connection): EvercrewError {
    const what = this.#describe(error, connection);
    if (during === 'list') return new EvercrewError('SETUP', `${this.#subject} did not list its tools: it ${what}`);
    const isUnknown = error instanceof Fault && !error.isUndelivered && !error.isLasting;
    const outcome = isUnknown ? 'The call was cut off, and whether it took effect is unknown. ' : '';
    return new EvercrewError('UNAVAILABLE', `${outcome}${this.#subject} ${what}`);
  }

  #describe(error: unknown, { output }: Connection): string {
    const { code } = Object(error);
    const prefix = typeof code === 'number' ? `MCP error ${code}: ` : '';
    const said = cut(this.#server.secrets.fromError(prefix + messageOf(error))).replace(/\.$/, '');
    if (!(error instanceof Fault)) return `answered with an error: ${said}.`;
    return `${said}.${output && ` Its last output:\n${output}`}`;
  }
}
