/** Which skill call the code that is running now belongs to, however many callbacks and promises lie between them. */
import { AsyncLocalStorage, createHook } from 'node:async_hooks';

export interface CurrentCall {
  /** Unique in this process, and never 0. */
  id: number;
  skill: string;
  /** Makes the call fail with this error. Returns false if the call has already ended. */
  fail(error: unknown): boolean;
}

type Listener = (call: CurrentCall | undefined) => void;

const storage = new AsyncLocalStorage<CurrentCall>();
const listeners = new Set<Listener>();
let resumed: CurrentCall | undefined;

function resume(): void {
  resumed = storage.getStore();
  for (const listener of listeners) listener(resumed);
}

const hook = createHook({ before: resume });

export function currentCall(): CurrentCall | undefined {
  // By the time that a microtask's uncaught error is reported, Node has left its context.
  return storage.getStore() ?? resumed;
}

export function runAs<T>(call: CurrentCall, work: () => T): T {
  return storage.run(call, () => {
    resume();
    return work();
  });
}

/** Calls the listener just before every callback of the process, until the returned function is called. */
export function beforeEachCallback(listener: Listener): () => void {
  listeners.add(listener);
  hook.enable();
  return () => {
    listeners.delete(listener);
    if (listeners.size > 0) return;
    hook.disable();
    resumed = undefined;
  };
}
