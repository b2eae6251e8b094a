import type { ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { once } from 'node:events';
import { statSync } from 'node:fs';
import { createRequire } from 'node:module';
import type { Socket } from 'node:net';
import { stripVTControlCharacters } from 'node:util';
import { deserializeMessage, type JSONRPCMessage, serializeMessage } from '@modelcontextprotocol/client';
import { getDefaultEnvironment } from '@modelcontextprotocol/client/stdio';
import { HAS_PROCESS_GROUPS, killChildTree } from '../../common/kill-tree.ts';
import { onExit } from '../../common/on-exit.ts';
import { within } from '../../common/timing.ts';
import { quoteLongNumbers } from '../../protocol/exact-json.ts';
import { type Channel, Fault } from './channel.ts';
import { programOf, type StdioSettings } from './options.ts';
import type { Secrets } from './secrets.ts';

/** Unlike Node's own, it finds `npx.cmd` for `npx` on Windows. */
const spawnAnywhere: typeof spawn = createRequire(import.meta.url)('cross-spawn');

const GRACE_MS = 700;
const GRACE_AT_EXIT_MS = 100;
const MAX_MESSAGE_CHARS = 128 * 2 ** 20;
/** Far more is kept than shown, so that no secret is cut in two before it is removed. */
const KEPT_CHARS = 32_000;
const SHOWN_CHARS = 1500;

/**
 * A server as a child process. The SDK's own transport would hold a script open, report no exit code, and leave behind
 * what a launcher such as npx has started.
 */
export class StdioChannel implements Channel {
  onmessage?: Channel['onmessage'];
  onclose?: () => void;
  loss?: string;
  readonly #settings: StdioSettings;
  readonly #secrets: Secrets;
  #child?: ChildProcessWithoutNullStreams;
  #drained: Promise<unknown> = Promise.resolve();
  #closed?: Promise<void>;
  #forgetExit?: () => void;
  #line = '';
  #printed = '';

  constructor(settings: StdioSettings, secrets: Secrets) {
    this.#settings = settings;
    this.#secrets = secrets;
  }

  get output(): string {
    const text = this.#secrets.fromError(stripVTControlCharacters(this.#printed)).trim();
    return text.length > SHOWN_CHARS ? `…${text.slice(-SHOWN_CHARS).toWellFormed()}` : text;
  }

  async start(): Promise<void> {
    if (this.#closed) throw new Fault('was closed');
    const { command, args, env, cwd } = this.#settings;
    if (cwd && !statSync(cwd, { throwIfNoEntry: false })?.isDirectory()) {
      throw new Fault(`is to run in ${cwd}, which is no folder`, { isLasting: true });
    }
    // In a group of its own, the server does not get the terminal's Ctrl-C, which would fail calls that should resume.
    const options = {
      cwd,
      env: { ...getDefaultEnvironment(), ...env },
      detached: HAS_PROCESS_GROUPS,
      windowsHide: true,
    };
    const child = spawnAnywhere(command, args, options);
    child.on('error', () => {});
    if (child.pid !== undefined) this.#adopt(child);
    await once(child, 'spawn').catch(({ code }: NodeJS.ErrnoException) => {
      const hint = /\s/.test(command) ? ' (its arguments belong in "args")' : '';
      const problem = code === 'ENOENT' ? `was not found${hint}` : `cannot be run (${code})`;
      throw new Fault(`needs the command "${programOf(this.#settings)}", which ${problem}`, { isLasting: true });
    });
  }

  async send(message: JSONRPCMessage): Promise<void> {
    this.#child?.stdin.write(serializeMessage(message));
  }

  close(): Promise<void> {
    this.#closed ??= this.#close();
    return this.#closed;
  }

  #adopt(child: ChildProcessWithoutNullStreams): void {
    this.#child = child;
    this.#drained = new Promise((resolve) => child.once('close', resolve));
    this.#forgetExit = onExit(() => {
      this.#kill('SIGTERM');
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, GRACE_AT_EXIT_MS);
      this.#kill('SIGKILL');
    });
    child.stdout.setEncoding('utf8').on('data', (text: string) => this.#read(text));
    child.stderr.setEncoding('utf8').on('data', (text: string) => this.#keep(text));
    child.once('exit', (code, signal) => {
      if (!this.#closed) this.#lose(signal ? `was killed by ${signal}` : `exited with code ${code}`);
    });
    // An idle server holds nothing open. While a request is under way, its timer does.
    child.unref();
    for (const pipe of [child.stdin, child.stdout, child.stderr]) (pipe as Socket).on('error', () => {}).unref();
  }

  #read(text: string): void {
    const [first = '', ...others] = text.split('\n');
    this.#line += first;
    for (const next of others) {
      this.#take(this.#line);
      this.#line = next;
    }
    if (this.#line.length <= MAX_MESSAGE_CHARS) return;
    this.#line = '';
    this.#child?.stdout.destroy();
    this.#lose(`sent a message of over ${MAX_MESSAGE_CHARS / 2 ** 20} MB`);
  }

  #take(line: string): void {
    let message: JSONRPCMessage;
    try {
      message = deserializeMessage(quoteLongNumbers(line));
    } catch {
      // Many servers log to the wrong stream.
      this.#keep(`${line}\n`);
      return;
    }
    this.onmessage?.(message);
  }

  #keep(text: string): void {
    this.#printed = (this.#printed + text).slice(-KEPT_CHARS);
  }

  #lose(loss: string): void {
    this.loss = loss;
    void this.close();
  }

  async #close(): Promise<void> {
    this.#child?.stdin.end();
    if (!this.loss) await within(GRACE_MS, this.#drained);
    for (const signal of ['SIGTERM', 'SIGKILL'] as const) {
      this.#kill(signal);
      await within(GRACE_MS, this.#drained);
    }
    this.#forgetExit?.();
    this.onclose?.();
  }

  #kill(signal: NodeJS.Signals): void {
    if (this.#child) killChildTree(this.#child, signal);
  }
}
