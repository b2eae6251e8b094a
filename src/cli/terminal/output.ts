import { print, printNote, writeOut } from '../print.ts';
import { isScreen, type TextStyle } from '../style.ts';
import { LiveOutput } from './live-output.ts';
import type { Terminal } from './screen.ts';

/** A line beside the conversation. */
export interface Note {
  text: string;
  /** One character for the margin. A status with none gets a spinner. */
  mark?: string;
  paint?: TextStyle;
  /** Worth showing only to someone who is watching. */
  isMinor?: boolean;
}

/** Where a conversation is shown. It cleans every text that it is given. */
export interface Output {
  /** Whether it shows drafts and the status. */
  readonly isLive: boolean;
  message(text: string): void;
  reply(text: string): void;
  note(note: Note): void;
  /**
   * Shows the part of a reply that is still being written and may be taken back. With `canSettle`, it may print its
   * first lines for good to make room. It returns their length, and the caller leaves them out from then on.
   */
  draft(text: string, options: { canSettle: boolean }): number;
  /** Sets the function that supplies the status lines. */
  showStatus(read: () => Note[]): void;
  close(): void;
}

/** For pipes and files, where nothing can be taken back: whole replies, with the notes on standard error. */
const PLAIN: Output = {
  isLive: false,
  message: (text) => print(text.replace(/^/gm, '> ')),
  reply: (text) => print(text),
  note: ({ text, isMinor }) => isMinor || printNote(text),
  draft: () => 0,
  showStatus() {},
  close() {},
};

export const STDOUT: Terminal = {
  // A pseudo-terminal that nobody has given a size reports 0.
  get columns() {
    return process.stdout.columns || 80;
  },
  get rows() {
    return process.stdout.rows || 24;
  },
  write: writeOut,
};

export function openOutput({ isPlain = false } = {}): Output {
  if (isPlain || !isScreen(process.stdout)) return PLAIN;
  const output = new LiveOutput(STDOUT);
  process.on('exit', () => output.close());
  return output;
}
