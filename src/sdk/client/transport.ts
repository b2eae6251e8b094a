/** The kinds of reply that routes have: JSON, a wait, pages, bytes and events. */
import type { Page, PageRequest } from '../../protocol/resources.ts';
import { ApiError, hasCode } from './errors.ts';
import { resuming } from './event-stream.ts';
import { Exchange, type Request, Silence } from './exchange.ts';
import type { CallOptions, ClientOptions, FollowOptions, RetryOptions } from './options.ts';
import { retryWhileUnavailable } from './retry.ts';

/** Await it for one page, or iterate over it for the items of all pages. */
export type List<Item, Extra = unknown> = Promise<Page<Item> & Extra> & AsyncIterable<Item>;

/** A reply of any length. Read it once: piece by piece, or whole. It throws if it breaks off. */
export interface Download extends AsyncIterable<Uint8Array> {
  blob(): Promise<Blob>;
  text(): Promise<string>;
}

export class Transport {
  readonly #options: ClientOptions;

  constructor(options: ClientOptions) {
    this.#options = options;
  }

  json<Reply>(request: Request): Promise<Reply> {
    return this.#json<Reply>(request).catch(this.#report);
  }

  /**
   * The request must be safe to repeat. It is made anew after each silence, since a long wait cannot be told from a
   * dead connection, and since proxies and Node's `fetch` cut it off.
   */
  async wait<Reply>(request: Request, options: RetryOptions): Promise<Reply> {
    const poll = () =>
      this.#json<Reply>({ ...request, query: { wait: true }, signal: options.signal }).catch((error) =>
        error?.cause instanceof Silence ? undefined : Promise.reject(error),
      );
    // The patience counts from the failure, not from the start of the wait.
    const pollAgain = (error: unknown) =>
      hasCode(error, 'UNAVAILABLE') ? retryWhileUnavailable(poll, this.withPatience(options)) : Promise.reject(error);
    for (;;) {
      const reply = await poll().catch(pollAgain).catch(this.#report);
      if (reply) return reply;
    }
  }

  /** `name` is the field of the reply that holds the items. */
  list<Item, Extra>(path: string[], name: string, query?: PageRequest, options?: CallOptions): List<Item, Extra> {
    const readPage = async (after?: string) => {
      const exchange = await this.#get(path, { ...query, after }, options);
      const { [name]: items, ...rest } = Object(await exchange.json());
      if (!Array.isArray(items)) throw exchange.foreign();
      return { items, ...rest } as Page<Item> & Extra;
    };
    const first = readPage(query?.after).catch(this.#report);
    const nextPage = (after: string) => readPage(after).catch(this.#report);
    return Object.assign(first, {
      async *[Symbol.asyncIterator]() {
        for (let page = await first; ; page = await nextPage(page.next)) {
          yield* page.items;
          if (!page.next) return;
        }
      },
    });
  }

  async download(path: string[], options?: CallOptions, accept?: string): Promise<Download> {
    const exchange = await this.#get(path, {}, options, accept).catch(this.#report);
    const bytes = this.#reporting(exchange.bytes());
    return {
      [Symbol.asyncIterator]: () => bytes,
      text: () => exchange.text().catch(this.#report),
      async blob() {
        const pieces: Uint8Array<ArrayBuffer>[] = [];
        for await (const piece of bytes) pieces.push(piece as Uint8Array<ArrayBuffer>);
        return new Blob(pieces, { type: exchange.type });
      },
    };
  }

  async follow<Event extends { id?: number }>(
    path: string[],
    options: FollowOptions = {},
    query?: object,
  ): Promise<AsyncIterable<Event>> {
    const connect = (after?: number) => this.#get(path, { ...query, after }, options, 'text/event-stream');
    const first = await connect(options.after).catch(this.#report);
    return this.#reporting(resuming<Event>(first, connect, this.withPatience(options)));
  }

  withPatience<Options extends RetryOptions>(options: Options): Options {
    return { ...options, patienceMs: options.patienceMs ?? this.#options.patienceMs };
  }

  #get(path: string[], query: object, options?: CallOptions, accept?: string): Promise<Exchange> {
    return Exchange.open(this.#options, { method: 'GET', path, query, accept, signal: options?.signal });
  }

  async #json<Reply>(request: Request): Promise<Reply> {
    return (await Exchange.open(this.#options, request)).json() as Promise<Reply>;
  }

  async *#reporting<T>(pieces: AsyncIterable<T>): AsyncGenerator<T> {
    try {
      yield* pieces;
    } catch (error) {
      this.#report(error);
    }
  }

  readonly #report = (error: unknown): never => {
    if (error instanceof ApiError) this.#options.onError?.(error);
    throw error;
  };
}
