import { type ChildProcess, spawn } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import { createInterface } from 'node:readline';

/** Long enough for a first run to download Temporal. It only ends a hang. */
const PATIENCE_MS = 300_000;

/** A Node process, and what it has printed. */
export class Program {
  /** Resolves with the exit code once the process has ended and its output is all read. */
  readonly exited: Promise<number | null>;
  readonly #child: ChildProcess;
  readonly #changes = new EventEmitter();
  #output = '';
  #hasExited = false;

  constructor(args: string[], options: { cwd: string; env: NodeJS.ProcessEnv }) {
    this.#child = spawn(process.execPath, args, options);
    // A program that has died takes no more input, which `exited` tells.
    this.#child.stdin?.on('error', () => {});
    for (const stream of [this.#child.stdout, this.#child.stderr]) {
      stream?.setEncoding('utf8').on('data', (text: string) => {
        this.#output += text;
        this.#changes.emit('change');
      });
    }
    this.exited = once(this.#child, 'close').then(([code]) => {
      this.#hasExited = true;
      this.#changes.emit('change');
      return code;
    });
  }

  get pid(): number | undefined {
    return this.#child.pid;
  }

  get output(): string {
    return this.#output;
  }

  /** Waits for output that matches, and returns the match. */
  async printed(pattern: RegExp): Promise<string> {
    const signal = AbortSignal.timeout(PATIENCE_MS);
    for (;;) {
      const match = pattern.exec(this.#output);
      if (match) return match[0];
      if (this.#hasExited || signal.aborted) {
        throw new Error(`A process ${this.#hasExited ? 'ended' : 'hung'} before it was ready:\n${this.#output.trim()}`);
      }
      await once(this.#changes, 'change', { signal }).catch(() => {});
    }
  }

  onLine(stream: 'stdout' | 'stderr', listener: (line: string) => void): void {
    const input = this.#child[stream];
    if (input) createInterface({ input }).on('line', listener);
  }

  writeLine(line: string): void {
    this.#child.stdin?.write(`${line}\n`);
  }

  signal(signal: NodeJS.Signals): void {
    this.#child.kill(signal);
  }

  async kill(signal: NodeJS.Signals): Promise<void> {
    this.signal(signal);
    await this.exited;
  }
}
