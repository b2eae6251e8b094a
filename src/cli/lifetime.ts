import { within } from '../runtime/timing.ts';

const STOP_MS = 4000;
const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

/** Runs `stop` at the first signal to end, and then exits, in time even if a skill or a connection holds on. */
export function onStop(stop: () => Promise<void>): void {
  let isStopping = false;
  const handle = () => {
    // npm passes Ctrl-C on to a process that has had it from the terminal, so a second signal means nothing more.
    if (!isStopping) within(STOP_MS, stop()).finally(() => process.exit(0));
    isStopping = true;
  };
  for (const signal of SIGNALS) process.on(signal, handle);
}
