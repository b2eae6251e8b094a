import { join } from 'node:path';
import { expect } from 'vitest';
import { CLI } from '../support/processes.js';
import { emulate } from './emulator.js';

export const KEYS = { enter: '\r', altEnter: '\x1b\r', ctrlC: '\x03', ctrlD: '\x04', up: '\x1b[A', left: '\x1b[D' };

const PRELOAD = new URL('pretend-terminal.js', import.meta.url).href;
const END_OF_FRAME = '\x1b[?2026l';
let terminals = 0;

/** The command on an emulated terminal. */
export function onTerminal(folder, args, { columns = 80, rows = 24, env } = {}) {
  const sizeFile = `size-${++terminals}.json`;
  folder.write(sizeFile, JSON.stringify([columns, rows]));
  const settings = { TERM: 'xterm', TERMINAL_SIZE_FILE: join(folder.dir, sizeFile), ...env };
  const child = folder.node(['--import', PRELOAD, CLI, ...args], settings);

  const terminal = {
    child,
    /** The scrollback and the screen. While the command runs, that is as of its last whole frame. */
    get screen() {
      const { stdout, hasExited } = child;
      return emulate(hasExited ? stdout : stdout.slice(0, Math.max(0, stdout.lastIndexOf(END_OF_FRAME))));
    },
    type: (text) => child.stdin.write(text),
    send: (text) => terminal.type(text + KEYS.enter),
    paste: (text) => terminal.type(`\x1b[200~${text}\x1b[201~`),
    resize(...size) {
      folder.write(sizeFile, JSON.stringify(size));
      process.kill(child.pid, 'SIGUSR2');
    },
    /** Waits for a text or a pattern, and returns all that is shown. */
    async shows(expected) {
      await expect.poll(() => terminal.screen.text).toMatch(expected);
      return terminal.screen.text;
    },
  };
  return terminal;
}
