import { setTimeout as sleep } from 'node:timers/promises';
import { eventsIn } from '../harness/events.ts';
import type { Deployment } from './deployment.ts';
import type { Ledger } from './ledger.ts';
import { Reader } from './reader.ts';
import { until } from './until.ts';

const RETRY_MS = 250;
/** Shorter than a freeze, so a thawed server finds requests that have long been repeated elsewhere. */
const TIMEOUT_MS = 4000;

export interface Reply<Body> {
  status: number;
  body: Body;
}

/** The public API, as a careful client uses it: any server will do, and what has no answer is sent again. */
export class Client {
  readonly #ledger: Ledger;
  readonly #deployment: Deployment;
  readonly #connections = new Set<AbortController>();

  constructor(ledger: Ledger, deployment: Deployment) {
    this.#ledger = ledger;
    this.#deployment = deployment;
  }

  async get<Body>(path: string): Promise<Body> {
    return (await this.request<Body>('GET', path)).body;
  }

  /** Sends it twice at once, to see that a repeat has no effect even when it races the original. */
  async postTwice<Body>(path: string, body: object): Promise<Body> {
    const [first] = await Promise.all([this.post<Body>(path, body), this.post<Body>(path, body)]);
    return first;
  }

  async post<Body>(path: string, body: object): Promise<Body> {
    return (await this.request<Body>('POST', path, body)).body;
  }

  /** For what may come too late. Resolves with whether it was accepted. */
  async offer(path: string, body: object = {}): Promise<boolean> {
    return (await this.request('POST', path, body, 409)).status !== 409;
  }

  /** Rejects if the answer is a refusal other than `allowed`. */
  async request<Body>(method: string, path: string, body?: object, allowed?: number): Promise<Reply<Body>> {
    const ledger = this.#ledger;
    const json = body && JSON.stringify(body);
    for (let tries = 1; ; tries++, await sleep(RETRY_MS)) {
      const server = await until(() => this.#deployment.anyServer());
      const sent = fetch(server.address + path, {
        method,
        body: json,
        signal: AbortSignal.timeout(TIMEOUT_MS * tries),
      });
      if (body) ledger.moments.emit('requested', server.name);
      const reply = await sent.then(async (each) => ({ status: each.status, text: await each.text() })).catch(() => {});
      if (body) ledger.note('client', `${method} ${path} ${json} to ${server.name}: ${reply?.status ?? 'no reply'}`);
      if (!reply || reply.status === 503) continue;

      const { status, text } = reply;
      if (status < 300 || status === allowed) return { status, body: JSON.parse(text) };
      const what = `${method} ${path} gave ${status} on ${server.name}.`;
      if (status < 500) throw new Refused(status, `${what} ${text.trim()}`);
      ledger.violate('bug', what, text);
    }
  }

  /** Follows a stream until the reader is closed, going on from its last event wherever it can. It first stalls for `stallMs`. */
  follow(path: string, stallMs = 0): Reader {
    const reader = new Reader(path, this.#ledger);
    void this.#keepReading(reader, stallMs);
    return reader;
  }

  dropReaders(): void {
    for (const connection of this.#connections) connection.abort();
  }

  async #keepReading(reader: Reader, stallMs: number): Promise<void> {
    for (let pauseMs = stallMs; !reader.closing.aborted; pauseMs = 0, await sleep(RETRY_MS)) {
      const server = await until(() => this.#deployment.anyServer());
      const connection = new AbortController();
      this.#connections.add(connection);
      try {
        const { ok, status, body } = await fetch(server.address + reader.path, {
          headers: { 'last-event-id': String(reader.lastId) },
          signal: AbortSignal.any([connection.signal, reader.closing]),
        });
        if (pauseMs) await sleep(pauseMs);
        if (ok && body) for await (const event of eventsIn(body)) reader.take(event, server.name);
        if (ok || status === 503) continue;
        this.#ledger.violate(status === 404 ? 'lost' : 'bug', `GET ${reader.path} gave ${status} on ${server.name}.`);
        reader.close();
      } catch {
        // The connection broke.
        if (pauseMs && !connection.signal.aborted && !reader.closing.aborted) this.#ledger.stalledAndDropped++;
      } finally {
        connection.abort();
        this.#connections.delete(connection);
      }
    }
  }
}

export class Refused extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}
