import { type ChildProcess, spawn } from 'node:child_process';
import { resolve } from 'node:path';
import { localImports } from '../../common/files/local-imports.ts';
import { HAS_PROCESS_GROUPS, killChildTree } from '../../common/kill-tree.ts';
import { minimalEnvironment } from '../../runtime/embedded/process.ts';
import type { Launchable } from './find-child.ts';

const KILL_MS = 2000;

export interface LaunchSettings {
  agentsDir: string;
  /** Where children connect. */
  url: string;
  /** The server's certificate, which children must trust. */
  certificateFile?: string;
}

/** A child agent's process. It ends with all that it has started when the server does, even if the server is killed. */
export class ChildAgent {
  readonly exited: Promise<unknown>;
  /** Resolves after `exited`, once all of its output has been read. */
  readonly closed: Promise<unknown>;
  /** The last error that it has printed. */
  lastError = '';
  readonly #process: ChildProcess;
  #killTimer?: NodeJS.Timeout;

  constructor({ folder, entry }: Launchable, id: string, token: string, { url, certificateFile }: LaunchSettings) {
    const { aliases } = localImports(resolve(folder, entry));
    const own = {
      EVERCREW_URL: url,
      EVERCREW_AGENT_ID: id,
      EVERCREW_AGENT_TOKEN: token,
      NODE_EXTRA_CA_CERTS: certificateFile,
      JITI_ALIAS: Object.keys(aliases).length > 0 ? JSON.stringify(aliases) : undefined,
    };
    const preloads = [
      new URL('./exit-with-parent.js', import.meta.url).href,
      ...(/\.[cm]?ts$/.test(entry) ? [import.meta.resolve('jiti/register')] : []),
    ];
    const running = spawn(process.execPath, [...preloads.flatMap((module) => ['--import', module]), entry], {
      cwd: folder,
      env: { ...minimalEnvironment(), ...own },
      stdio: ['ignore', 2, 'pipe', 'ipc'],
      detached: HAS_PROCESS_GROUPS,
    });
    running.stderr?.on('data', (chunk: Buffer) => {
      process.stderr.write(chunk);
      this.lastError = /^\w*Error\b.*/m.exec(String(chunk))?.[0] ?? this.lastError;
    });
    this.#process = running;
    this.exited = new Promise((resolve) => running.once('exit', resolve).once('error', resolve));
    this.closed = new Promise((resolve) => running.once('close', resolve));
  }

  async stop(): Promise<void> {
    if (!this.#killTimer) killChildTree(this.#process, 'SIGTERM');
    this.#killTimer ??= setTimeout(() => killChildTree(this.#process, 'SIGKILL'), KILL_MS);
    await this.exited;
    clearTimeout(this.#killTimer);
    killChildTree(this.#process, 'SIGKILL');
  }
}
