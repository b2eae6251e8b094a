import { exitCodeOfSignal } from './exit.ts';

/** How long stopping may take, even if a skill or a connection holds on. */
export const STOP_MS = 4000;
const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

/** Resolves at the first signal to end. From this call on, no such signal kills the process. */
export function stopRequested(): Promise<NodeJS.Signals> {
  return new Promise((resolve) => {
    // Under npm, one Ctrl-C arrives twice: from the terminal and from npm. So a second signal must not force an exit.
    for (const signal of SIGNALS) process.on(signal, () => resolve(signal));
  });
}

/**
 * Makes a signal an ordinary exit, until the returned function is called. Dying of it would skip the exit hooks, which
 * stop a Temporal server that is still starting and tidy the terminal.
 */
export function exitOnSignal(): () => void {
  const exit = (signal: NodeJS.Signals) => process.exit(exitCodeOfSignal(signal));
  for (const signal of SIGNALS) process.on(signal, exit);
  return () => {
    for (const signal of SIGNALS) process.off(signal, exit);
  };
}
