import { closeSync } from 'node:fs';
import { constants } from 'node:os';
import { isatty } from 'node:tty';
import type { JobStatus } from '../protocol/job.ts';

export const EXIT = { ok: 0, failed: 1, usage: 2, unfinished: 3 } as const;

export function exitCodeOfJob(status: JobStatus): number {
  if (status === 'completed') return EXIT.ok;
  return status === 'failed' || status === 'cancelled' ? EXIT.failed : EXIT.unfinished;
}

/** As a shell reports a program that the signal has killed. */
export function exitCodeOfSignal(signal: NodeJS.Signals): number {
  return 128 + constants.signals[signal];
}

/** Node aborts if it cannot restore a terminal's settings at exit, as when its window has been closed. */
export function allowForClosedTerminal(): void {
  const terminals = [0, 1, 2].filter(isatty);
  process.on('exit', () => {
    for (const fd of terminals) if (!isatty(fd)) closeSync(fd);
  });
}

/** Exits once all output has left, whatever a module or a skill still holds open. */
export async function exit(code: number): Promise<never> {
  const flush = (stream: NodeJS.WriteStream) => new Promise((resolve) => stream.write('', resolve));
  await Promise.all([flush(process.stdout), flush(process.stderr)]);
  process.exit(code);
}
