#!/usr/bin/env node
import { inspect } from 'node:util';
import { CommanderError } from 'commander';
import { allowForClosedTerminal, EXIT, exit, exitCodeOfSignal } from './exit.ts';
import { printNote } from './print.ts';
import { createProgram } from './usage/program.ts';

// A pipe's reader may close it early, as `head` does. A terminal that closes also sends SIGHUP, so its write errors are
// ignored.
process.stderr.on('error', () => {});
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code === 'EPIPE') process.exit(exitCodeOfSignal('SIGPIPE'));
  if (!process.stdout.isTTY) process.exit(report(error));
});

allowForClosedTerminal();
// Keeps the event loop alive. Watching the store does not, so Node would exit under a command that only waits on it.
setInterval(() => {}, 2 ** 30);
createProgram()
  .parseAsync()
  .then(() => Number(process.exitCode ?? EXIT.ok), report)
  .then(exit);

function report(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? EXIT.ok : EXIT.usage;
  // By name, since an agent's module may have its own copy of the package.
  const isExplained = error instanceof Error && error.name === 'EvercrewError';
  printNote(`evercrew: ${isExplained ? error.message : inspect(error)}`);
  return EXIT.failed;
}
