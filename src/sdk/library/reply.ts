import type { ChatEvent, ChatEvents } from './chat-events.ts';
import { Emitter, emitSafely, onFirstListener } from './emitter.ts';

/** The events of one prompt, kept until it has ended so that a late reader gets them all. */
export class EventBuffer {
  readonly events: ChatEvent[] = [];
  isOver = false;
  /** Whether a failure will reach the program, by an await, an iterator or a listener. If not, the chat prints it. */
  isErrorHandled: () => boolean = () => false;
  #wakers: (() => void)[] = [];

  /** The reply so far. */
  get text(): string {
    return this.events.reduce(
      (text, [name, value]) => (name === 'content' ? text + value : name === 'reset' ? value : text),
      '',
    );
  }

  add(event: ChatEvent): void {
    this.events.push(event);
    this.#wake();
  }

  finish(): void {
    this.isOver = true;
    this.#wake();
  }

  addErrorHandledCheck(isHandled: () => boolean): void {
    const earlier = this.isErrorHandled;
    this.isErrorHandled = () => earlier() || isHandled();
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
  readonly #eventBuffer: EventBuffer;

  /** @internal */
  constructor(eventBuffer: EventBuffer) {
    super();
    this.#eventBuffer = eventBuffer;
    eventBuffer.addErrorHandledCheck(() => this.listenerCount('error') > 0);
    onFirstListener(this, async () => {
      for await (const [name, ...args] of eventBuffer) emitSafely<ChatEvents, typeof name>(this, name, ...args);
    });
  }

  /**
   * Yields the reply's text piece by piece, and throws if the turn fails. A loop cannot take text back, so it also
   * throws if a broken model call is retried and says something else; listen for `reset` to follow that.
   */
  async *[Symbol.asyncIterator](): AsyncGenerator<string> {
    this.#eventBuffer.addErrorHandledCheck(() => true);
    let text = '';
    let given = '';
    for await (const [name, value] of this.#eventBuffer) {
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

/** A prompt under way. Await it for the reply's text or typed value, or call `stream()` to follow it. */
export class Reply<Value = string> implements Promise<Value> {
  readonly [Symbol.toStringTag] = 'Reply';
  readonly #value: Promise<Value>;
  readonly #eventBuffer: EventBuffer;

  /** @internal */
  constructor(value: Promise<Value>, eventBuffer: EventBuffer) {
    this.#value = value;
    this.#eventBuffer = eventBuffer;
    // A prompt that nobody awaits must not end the process. Its failure is emitted or printed instead.
    value.catch(() => {}).finally(() => eventBuffer.finish());
  }

  async stream(): Promise<ReplyStream> {
    return new ReplyStream(this.#eventBuffer);
  }

  // biome-ignore lint/suspicious/noThenProperty: awaiting is what this class is for, and it must know that it is awaited
  then<Fulfilled = Value, Rejected = never>(
    onFulfilled?: ((value: Value) => Fulfilled | PromiseLike<Fulfilled>) | null,
    onRejected?: ((reason: unknown) => Rejected | PromiseLike<Rejected>) | null,
  ): Promise<Fulfilled | Rejected> {
    this.#eventBuffer.addErrorHandledCheck(() => true);
    return this.#value.then(onFulfilled, onRejected);
  }

  catch<Rejected = never>(
    onRejected?: ((reason: unknown) => Rejected | PromiseLike<Rejected>) | null,
  ): Promise<Value | Rejected> {
    return this.then(undefined, onRejected);
  }

  finally(onFinally?: (() => void) | null): Promise<Value> {
    return this.then().finally(onFinally);
  }
}
