/** `await` calls `then` on a subclass, though not on a plain promise. That is how this one knows that it is heard. */
class Watched<T> extends Promise<T> {
  static override readonly [Symbol.species] = Promise;
  isHeard = false;

  // biome-ignore lint/suspicious/noThenProperty: it is a promise
  override then<A = T, B = never>(
    onFulfilled?: ((value: T) => A | PromiseLike<A>) | null,
    onRejected?: ((reason: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    this.isHeard = true;
    return super.then(onFulfilled, onRejected);
  }
}

/** Starts work whose promise may be ignored: a failure that nobody waits for goes to `onUnheard`, and crashes nothing. */
export function watched<T>(work: () => Promise<T>, onUnheard: (error: unknown) => void): Promise<T> {
  const promise = new Watched<T>((resolve) => resolve(work()));
  promise.catch((error) => setImmediate(() => promise.isHeard || onUnheard(error)));
  promise.isHeard = false;
  return promise;
}
