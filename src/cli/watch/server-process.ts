import { type ChildProcess, fork } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { STOP_MS } from '../lifetime.ts';
import { type FromServer, type Handover, WATCHED } from './handover.ts';

const MAIN = fileURLToPath(new URL('../main.js', import.meta.url));
const KILL_AFTER_MS = STOP_MS + 500;

/** One `evercrew serve` under a watcher. It prints its own errors. */
export class ServerProcess {
  readonly exited: Promise<void>;
  /** Whether the module works. False if the process ended first. */
  readonly loaded: Promise<boolean>;
  readonly #child: ChildProcess;

  constructor(args: string[]) {
    this.#child = fork(MAIN, ['serve', ...args], { env: { ...process.env, [WATCHED]: '1' } });
    // An `error` event means either that the process could not start, and no `exit` follows, or that a message or
    // signal came too late, which is harmless.
    this.exited = new Promise((resolve) => {
      this.#child.once('exit', () => resolve()).on('error', () => this.#child.pid === undefined && resolve());
    });
    this.loaded = this.#next('loaded').then(Boolean);
  }

  /** Resolves with the port that it serves on, or with nothing if it fails to. */
  async takeOver(handover: Handover): Promise<number | undefined> {
    const serving = this.#next('serving');
    this.#child.send(handover);
    return (await serving)?.port;
  }

  async stop(): Promise<void> {
    // Disconnecting asks it to stop. A signal would kill it outright on Windows.
    if (this.#child.connected) this.#child.disconnect();
    const timer = setTimeout(() => this.#child.kill('SIGKILL'), KILL_AFTER_MS);
    await this.exited;
    clearTimeout(timer);
  }

  #next<Kind extends FromServer['kind']>(kind: Kind): Promise<Extract<FromServer, { kind: Kind }> | undefined> {
    return new Promise((resolve) => {
      this.#child.on('message', (message: Extract<FromServer, { kind: Kind }> | null) => {
        if (message?.kind === kind) resolve(message);
      });
      void this.exited.then(() => resolve(undefined));
    });
  }
}
