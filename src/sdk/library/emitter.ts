/// <reference types="node" preserve="true" />
import { EventEmitter } from 'node:events';

/** An event emitter whose listeners cannot harm each other or the runtime: what one throws is printed. */
export class Emitter<Events extends Record<keyof Events, unknown[]>> extends EventEmitter<Events> {
  // Node's own types accept any event name, so a misspelt one would compile.
  override on<Name extends keyof Events>(name: Name, listener: (...args: Events[Name]) => unknown): this;
  override on(name: 'newListener' | 'removeListener', listener: (name: string | symbol) => unknown): this;
  override on(name: never, listener: never): this {
    return super.on(name, listener);
  }

  override once<Name extends keyof Events>(name: Name, listener: (...args: Events[Name]) => unknown): this;
  override once(name: 'newListener' | 'removeListener', listener: (name: string | symbol) => unknown): this;
  override once(name: never, listener: never): this {
    return super.once(name, listener);
  }
}

export function emitSafely<Events extends Record<keyof Events, unknown[]>, Name extends keyof Events & string>(
  emitter: Emitter<Events>,
  name: Name,
  ...args: Events[Name]
): void {
  const report = (error: unknown) => console.error(`evercrew: a listener for "${name}" failed:`, error);
  for (const listener of untyped(emitter).rawListeners(name)) {
    try {
      Promise.resolve(listener.apply(emitter, args)).catch(report);
    } catch (error) {
      report(error);
    }
  }
}

export function hasListeners(emitter: object): boolean {
  return untyped(emitter)
    .eventNames()
    .some((name) => name !== 'newListener');
}

/** Calls back once, a tick after the first listener is added, so that those added with it are in place too. */
export function onFirstListener(emitter: object, callback: () => void): void {
  if (hasListeners(emitter)) setImmediate(callback);
  else untyped(emitter).once('newListener', () => setImmediate(callback));
}

function untyped(emitter: object): EventEmitter {
  return emitter as EventEmitter;
}
