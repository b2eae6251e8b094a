import { onExit as onAnyExit, signals } from 'signal-exit';

/**
 * Calls back when the process exits, or dies of a signal that the program does not handle. Returns a function that
 * takes the callback away.
 *
 * signal-exit ends the process if it finds no other listener for a signal, so it must look first. A listener that
 * removes itself, as `process.once` and Temporal's shutdown hook do, would otherwise be gone by then.
 */
export function onExit(callback: () => void): () => void {
  const earlier = new Set(signals.flatMap((signal) => process.listeners(signal)));
  const remove = onAnyExit(callback);
  for (const signal of signals) {
    for (const listener of process.listeners(signal)) {
      // `off` removes the last copy.
      if (!earlier.has(listener)) process.prependListener(signal, listener).off(signal, listener);
    }
  }
  return remove;
}
