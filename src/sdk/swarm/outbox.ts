import { after } from '../../common/timing.ts';
import type { Frame, RequestTerms } from '../../protocol/swarm.ts';
import type { Connection } from './connection.ts';
import { SwarmError } from './errors.ts';

const MAX_CHARS = 256 * 1024 * 1024;
/**
 * Extra time before a request times out locally, since the server's own timeout error is more informative. It is
 * allowed once for each of the server's timers, which may each run a second late.
 */
const GRACE_MS = 2000;

export interface OutboxItem {
  key: string;
  text: string;
  /** Makes it a request, which is kept until its outcome comes, or its time has passed. */
  request?: RequestTerms;
  /** A reply is let into a full outbox: the work behind it is done, and the server bounds how many are owed. */
  isReply?: boolean;
}

interface Entry extends OutboxItem {
  resolve(outcome?: Frame): void;
  reject(error: SwarmError): void;
  cancelTimer?(): void;
}

/** Keeps frames, in order, until the server has stored or answered them, and sends them on each new connection. */
export class Outbox {
  readonly #capacity: number;
  readonly #entries = new Map<string, Entry>();
  readonly #unconfirmed = new Set<string>();
  #chars = 0;
  #connection?: Connection;
  /** The last connection, whose limit is the best guess at the next one's. */
  #lastConnection?: Connection;
  #closeReason?: SwarmError;
  #onConfirmed?: () => void;

  constructor(capacity: number) {
    this.#capacity = capacity;
  }

  /** Throws if it cannot take the frame. Resolves once that is stored, or with the frame that settles it. */
  add(item: OutboxItem): Promise<Frame | undefined> {
    const { key, text, request, isReply } = item;
    const refusal = this.#closeReason ?? this.#lastConnection?.sizeErrorFor(text);
    if (refusal) throw refusal;
    if (!isReply && (this.#entries.size >= this.#capacity || this.#chars + text.length > MAX_CHARS)) {
      const advice = 'Await some before you send more.';
      throw new SwarmError('OUTBOX_FULL', `The outbox is full: ${this.#entries.size} messages are waiting. ${advice}`);
    }

    return new Promise((resolve, reject) => {
      const entry = { ...item, resolve, reject };
      this.#entries.set(key, entry);
      if (request) this.#startTimeout(entry, request);
      this.#unconfirmed.add(key);
      this.#chars += text.length;
      this.#connection?.send(text);
    });
  }

  /** The server has the frame. True if it is a request, which stays in the outbox until its outcome comes. */
  confirm(key: string): boolean {
    const isRequest = this.#entries.get(key)?.request !== undefined;
    if (isRequest) this.#markConfirmed(key);
    else this.#take(key)?.resolve();
    return isRequest;
  }

  /** False if nothing waits under that key. */
  settle(key: string, outcome: Frame): boolean {
    const entry = this.#take(key);
    entry?.resolve(outcome);
    return entry !== undefined;
  }

  /** Resolves once the server has all that was sent. For one caller at a time. */
  confirmed(): Promise<void> {
    return new Promise((resolve) => {
      if (this.#unconfirmed.size === 0) resolve();
      else this.#onConfirmed = resolve;
    });
  }

  attach(connection: Connection): void {
    this.#connection = this.#lastConnection = connection;
    for (const { key, text } of this.#entries.values()) {
      const refusal = connection.sizeErrorFor(text);
      if (refusal) this.#take(key)?.reject(refusal);
      else connection.send(text);
    }
  }

  detach(): void {
    this.#connection = undefined;
  }

  /** For when a proxy, with a lower limit than the server's, hangs up over a frame: it must not be sent for ever. */
  refuseLargest(): void {
    const [largest] = [...this.#entries.values()]
      .filter(({ key }) => this.#unconfirmed.has(key))
      .sort((a, b) => b.text.length - a.text.length);
    const error = new SwarmError('TOO_LARGE', 'The connection was closed because the message is too large.');
    if (largest) this.#take(largest.key)?.reject(error);
  }

  /** Fails all that waits, and all that is added before `reopen()`. */
  close(cause: SwarmError): void {
    this.#closeReason = cause;
    this.#connection = this.#lastConnection = undefined;
    for (const key of this.#entries.keys()) this.#take(key)?.reject(cause);
  }

  reopen(): void {
    this.#closeReason = undefined;
  }

  /** The server times requests out. This is for when it is away, or stuck. */
  #startTimeout(entry: Entry, { timeoutMs, retries = 0, retryDelayMs = 0 }: RequestTerms): void {
    const allowanceMs = timeoutMs * (retries + 1) + retryDelayMs * retries;
    let graces = 2 * retries + 1;
    const expire = () => {
      if (this.#connection && --graces > 0) entry.cancelTimer = after(GRACE_MS, expire);
      else {
        const hint = this.#lastConnection ? '' : ' Has connect() been called?';
        const why = this.#connection ? '' : ` The server is not connected.${hint}`;
        this.#take(entry.key)?.reject(new SwarmError('TIMEOUT', `No answer came within ${allowanceMs} ms.${why}`));
      }
    };
    entry.cancelTimer = after(allowanceMs + GRACE_MS, expire);
  }

  #take(key: string): Entry | undefined {
    const entry = this.#entries.get(key);
    if (!entry) return undefined;
    this.#entries.delete(key);
    this.#chars -= entry.text.length;
    entry.cancelTimer?.();
    this.#markConfirmed(key);
    return entry;
  }

  #markConfirmed(key: string): void {
    if (this.#unconfirmed.delete(key) && this.#unconfirmed.size === 0) this.#onConfirmed?.();
  }
}
