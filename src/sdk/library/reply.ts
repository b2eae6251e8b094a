import type { ChatEvent, ChatEvents } from './chat-events.ts';
import { Emitter, onFirstListener, tell } from './emitter.ts';

/** The events of one prompt, kept until it has ended so that a late reader gets them all. */
export class Recording {
  readonly events: ChatEvent[] = [];
  isOver = false;
  /** Whether anyone stands to hear of a failure. */
  isWatched: () => boolean = () => false;
  #wakers: (() => void)[] = [];

  add(event: ChatEvent): void {
    this.events.push(event);
    this.#wake();
  }

  finish(): void {
    this.isOver = true;
    this.#wake();
  }

  watchWith(isWatching: () => boolean): void {
    const earlier = this.isWatched;
    this.isWatched = () => earlier() || isWatching();
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<ChatEvent> {
    for (let next = 0; next < this.events.length || !this.isOver; ) {
      const event = this.events[next];
      if (event) {
        next++;
        yield event;
      } else {
        await new Promise<void>((resolve) => this.#wakers.push(resolve));
      }
    }
  }

  #wake(): void {
    for (const wake of this.#wakers.splice(0)) wake();
  }
}

/** The events of one prompt, from its start, however late the first listener is added. */
export class ReplyStream extends Emitter<ChatEvents> implements AsyncIterable<string> {
  readonly #recording: Recording;

  /** @internal */
  constructor(recording: Recording) {
    super();
    this.#recording = recording;
    recording.watchWith(() => this.listenerCount('error') > 0);
    onFirstListener(this, async () => {
      for await (const [name, ...args] of recording) tell<ChatEvents, typeof name>(this, name, ...args);
    });
  }

  /**
   * Yields the reply's text piece by piece, and throws if the turn fails. A loop cannot take text back, so it also
   * throws if a broken model call is retried and says something else; listen for `reset` to follow that.
   */
  async *[Symbol.asyncIterator](): AsyncGenerator<string> {
    this.#recording.watchWith(() => true);
    let text = '';
    let given = '';
    for await (const [name, value] of this.#recording) {
      if (name === 'error') throw value;
      if (name === 'reset') text = value;
      if (name === 'content') text += value;
      if (name === 'end' ? text !== given : !text.startsWith(given) && !given.startsWith(text)) {
        throw new Error('The model broke off and then replied differently. Await the prompt for the whole reply.');
      }
      if (text.length > given.length) {
        yield text.slice(given.length);
        given = text;
      }
      if (name === 'end') text = given = '';
    }
  }
}

/** A prompt under way. Await it for the reply's text, or call `stream()` to follow it. */
export class Reply implements Promise<string> {
  readonly [Symbol.toStringTag] = 'Reply';
  readonly #text: Promise<string>;
  readonly #recording: Recording;

  /** @internal */
  constructor(text: Promise<string>, recording: Recording) {
    this.#text = text;
    this.#recording = recording;
    // A prompt that nobody awaits must not end the process. Its failure is emitted or printed instead.
    text.catch(() => {}).finally(() => recording.finish());
  }

  async stream(): Promise<ReplyStream> {
    return new ReplyStream(this.#recording);
  }

  // biome-ignore lint/suspicious/noThenProperty: awaiting is what this class is for, and it must know that it is awaited
  then<Fulfilled = string, Rejected = never>(
    onFulfilled?: ((text: string) => Fulfilled | PromiseLike<Fulfilled>) | null,
    onRejected?: ((reason: unknown) => Rejected | PromiseLike<Rejected>) | null,
  ): Promise<Fulfilled | Rejected> {
    this.#recording.watchWith(() => true);
    return this.#text.then(onFulfilled, onRejected);
  }

  catch<Rejected = never>(
    onRejected?: ((reason: unknown) => Rejected | PromiseLike<Rejected>) | null,
  ): Promise<string | Rejected> {
    return this.then(undefined, onRejected);
  }

  finally(onFinally?: (() => void) | null): Promise<string> {
    return this.then().finally(onFinally);
  }
}
