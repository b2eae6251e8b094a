import { backoffMs } from '../../common/retry.ts';
import { after, within } from '../../common/timing.ts';
import type { Frame } from '../../protocol/swarm.ts';
import { Connection, type Handshake } from './connection.ts';
import { SwarmError } from './errors.ts';
import { Outbox } from './outbox.ts';
import type { CloseInfo, Endpoint } from './transport.ts';

/** The jitter keeps a restarted server from being met by all its agents at once. */
const BACKOFF = { firstMs: 100, maxMs: 5000, jitter: 0.5 };
/** A connection that ends sooner does not reset the backoff. */
const STEADY_MS = 1000;
const TOO_LARGE = 1009;

/** A server that is starting or busy answers with these, so they are retried. */
const TRANSIENT_CODES = ['UNAVAILABLE', 'RATE_LIMITED', 'INTERNAL'];
/** At first these mean a wrong address. Once it has worked, they are a proxy's answer while the server is replaced. */
const TRANSIENT_CODES_ONCE_CONNECTED = [...TRANSIENT_CODES, 'NOT_FOUND', 'TLS_FAILED'];

export interface ConnectionOptions extends Handshake {
  connectTimeoutMs: number;
  maxOutbox: number;
}

export interface ConnectionOwner {
  onOnline(): void;
  onFrame(frame: Frame): void;
  onOffline(): void;
  /** It is about to stop for good. This is the last chance for `sendNow`. */
  onStopping?(): void;
  /** Why it stopped, if no caller of `connect` or `disconnect` learns that from its promise. */
  onError(cause: SwarmError): void;
}

/** From one `connect()` until it stops for good. */
interface Run {
  endpoint: Endpoint;
  /** Set until the first connection is ready. */
  opening?: { resolve(): void; reject(error: SwarmError): void };
  connection?: Connection;
  onlineSince?: number;
  failures: number;
  lastError?: SwarmError;
  cancelDeadline(): void;
  cancelPause?(): void;
}

/** Stays connected to the server, through as many connections as that takes. */
export class ReconnectingConnection {
  readonly outbox: Outbox;
  readonly #options: ConnectionOptions;
  readonly #owner: ConnectionOwner;
  #run?: Run;
  #opened?: Promise<void>;
  #closing?: Promise<void>;

  constructor(options: ConnectionOptions, owner: ConnectionOwner) {
    this.outbox = new Outbox(options.maxOutbox);
    this.#options = options;
    this.#owner = owner;
  }

  get isClosing(): boolean {
    return this.#closing !== undefined;
  }

  connect(locate: () => Endpoint): Promise<void> {
    if (this.#closing) return this.#closing.then(() => this.connect(locate));
    if (this.#run && this.#opened) return this.#opened;

    this.#opened = new Promise((resolve, reject) => {
      const endpoint = locate();
      const cancelDeadline = after(this.#options.connectTimeoutMs, () => {
        const text = `Cannot reach ${endpoint.url.host}: ${run.lastError?.message ?? 'It does not answer.'}`;
        this.#stop(new SwarmError('UNAVAILABLE', `${text} Is "evercrew serve" running?`, { cause: run.lastError }));
      });
      const run: Run = { endpoint, opening: { resolve, reject }, failures: 0, cancelDeadline };
      this.#run = run;
      this.outbox.reopen();
      this.#dial(run);
    });
    return this.#opened;
  }

  /** Bypasses the outbox, for a frame that is valid on this connection only. While offline, it is dropped. */
  sendNow(frame: Frame): void {
    if (this.#run?.onlineSince !== undefined) this.#run.connection?.send(JSON.stringify(frame));
  }

  /** Waits for `finishing` and then for the outbox to empty, for at most `timeoutMs` in all, and closes. */
  disconnect(timeoutMs: number, finishing?: Promise<void>): Promise<void> {
    const close = async () => {
      const flush = async () => {
        await finishing;
        // A handler that calls disconnect() has its reply still to send.
        await new Promise((resolve) => setImmediate(resolve));
        if (this.#run === run) await this.outbox.confirmed();
      };
      const run = this.#run;
      if (run) await within(timeoutMs, flush());
      // A pending connect() is about to reject. That must not become an unhandled rejection.
      this.#opened?.catch(() => {});
      this.#stop(new SwarmError('DISCONNECTED', 'The connection was closed by disconnect().'));
      await run?.connection?.ended;
    };
    this.#closing ??= close().finally(() => {
      this.#closing = undefined;
    });
    return this.#closing;
  }

  #dial(run: Run): void {
    try {
      run.connection = new Connection(run.endpoint, this.#options, {
        onReady: () => this.#run === run && this.#goOnline(run),
        onFrame: (frame) => this.#run === run && this.#owner.onFrame(frame),
        onEnd: (closeInfo) => this.#run === run && this.#reconnect(run, closeInfo),
      });
    } catch (cause) {
      this.#stop(new SwarmError('SETUP', `Cannot open a connection: ${cause}`, { cause }));
    }
  }

  #goOnline(run: Run): void {
    run.cancelDeadline();
    run.onlineSince = performance.now();
    run.opening?.resolve();
    run.opening = undefined;
    if (run.connection) this.outbox.attach(run.connection);
    this.#owner.onOnline();
  }

  #reconnect(run: Run, { code, error }: CloseInfo): void {
    const transientCodes = run.opening ? TRANSIENT_CODES : TRANSIENT_CODES_ONCE_CONNECTED;
    if (error && !transientCodes.includes(error.code)) return void this.#stop(error);

    const { onlineSince } = run;
    if (onlineSince !== undefined && performance.now() - onlineSince > STEADY_MS) run.failures = 0;
    run.onlineSince = undefined;
    run.lastError = error;
    this.outbox.detach();
    if (code === TOO_LARGE) this.outbox.refuseLargest();

    const pauseMs = backoffMs(run.failures++, BACKOFF);
    run.cancelPause = after(pauseMs, () => this.#dial(run));
    if (onlineSince !== undefined) this.#owner.onOffline();
  }

  #stop(cause: SwarmError): void {
    const run = this.#run;
    const isKnownToCaller = !run || run.opening || cause.code === 'DISCONNECTED';
    this.#owner.onStopping?.();
    this.#run = undefined;
    this.outbox.close(cause);
    if (!run) return;
    run.cancelDeadline();
    run.cancelPause?.();
    run.connection?.close();
    run.opening?.reject(cause);
    if (run.onlineSince !== undefined) this.#owner.onOffline();
    if (!isKnownToCaller) this.#owner.onError(cause);
  }
}
