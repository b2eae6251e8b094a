/** `await` calls `then` on a subclass, though not on a plain promise. That is how this one knows that it is awaited. */
class TrackedPromise<T> extends Promise<T> {
  static override readonly [Symbol.species] = Promise;
  isAwaited = false;

  // biome-ignore lint/suspicious/noThenProperty: it is a promise
  override then<A = T, B = never>(
    onFulfilled?: ((value: T) => A | PromiseLike<A>) | null,
    onRejected?: ((reason: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    this.isAwaited = true;
    return super.then(onFulfilled, onRejected);
  }
}

/**
 * Starts work whose promise may be ignored: a failure that nobody waits for goes to `onUnhandled`, and crashes nothing.
 */
export function trackPromise<T>(work: () => Promise<T>, onUnhandled: (error: unknown) => void): Promise<T> {
  const promise = new TrackedPromise<T>((resolve) => resolve(work()));
  promise.catch((error) => setImmediate(() => promise.isAwaited || onUnhandled(error)));
  promise.isAwaited = false;
  return promise;
}
