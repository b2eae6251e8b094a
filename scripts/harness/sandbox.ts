import { mkdtempSync, rmSync } from 'node:fs';
import { constants, tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { messageOf } from '../../src/protocol/errors.ts';
import { isRunning, stopProcess } from '../../src/runtime/embedded/process.ts';
import { readRecord } from '../../src/runtime/embedded/record.ts';
import { Program } from './program.ts';

const open = new Set<Sandbox>();
let isEnding = false;

/** A temporary working folder, with the processes that are started in it and their Temporal server. */
export class Sandbox {
  readonly dir: string;
  readonly #env: NodeJS.ProcessEnv;
  readonly #programs = new Set<Program>();
  readonly #cleanUps: (() => unknown)[] = [];

  constructor(env: NodeJS.ProcessEnv = {}) {
    refuseIfEnding();
    this.dir = mkdtempSync(join(tmpdir(), 'evercrew-sandbox-'));
    this.#env = { ...neutralEnvironment(), ...env };
    open.add(this);
  }

  node(...args: string[]): Program {
    return this.nodeWith({}, ...args);
  }

  nodeWith(env: NodeJS.ProcessEnv, ...args: string[]): Program {
    refuseIfEnding();
    const program = new Program(args, { cwd: this.dir, env: { ...this.#env, ...env } });
    this.#programs.add(program);
    void program.exited.then(() => this.#programs.delete(program));
    return program;
  }

  /** For what else must end with it. */
  beforeRemoval(cleanUp: () => unknown): void {
    this.#cleanUps.push(cleanUp);
  }

  /** Undefined unless the server is running. */
  get temporalPid(): number | undefined {
    const server = this.temporal;
    return server && isRunning(server) ? server.pid : undefined;
  }

  /** kill -9 of everything. Temporal goes last, since a program that saw it die would start it again. */
  async killAll(): Promise<void> {
    await Promise.all([...this.#programs].map((program) => program.kill('SIGKILL')));
    const server = this.temporal;
    if (server) await stopProcess(server);
  }

  async remove(): Promise<void> {
    await Promise.allSettled(this.#cleanUps.map(async (cleanUp) => cleanUp()));
    await this.killAll();
    rmSync(this.dir, { recursive: true, force: true, maxRetries: 5 });
    open.delete(this);
  }

  /** The server that was started last, running or not. */
  get temporal() {
    return readRecord(join(this.dir, '.evercrew/temporal'));
  }
}

/** Runs a whole command, and exits with its code once every sandbox is gone, also after a failure or Ctrl-C. */
export function runAndCleanUp(main: () => Promise<number>): void {
  const end = async (code: number, message?: string) => {
    if (isEnding) return;
    isEnding = true;
    if (message) console.error(`\n${message}`);
    await Promise.allSettled([...open].map((sandbox) => sandbox.remove()));
    process.exit(code);
  };
  const fail = (error: unknown) => end(1, `Failed: ${messageOf(error)}`);

  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) {
    process.on(signal, () => end(128 + constants.signals[signal], 'Interrupted.'));
  }
  process.on('uncaughtException', fail);
  main().then(end, fail);
}

function refuseIfEnding(): void {
  if (isEnding) throw new Error('The command is ending, and starts nothing more.');
}

/** None of the user's settings, so that no real model or deployment is reached; only where to find Temporal. */
function neutralEnvironment(): NodeJS.ProcessEnv {
  const { EVERCREW_TEMPORAL_BIN: bin, EVERCREW_TEMPORAL_SOURCE } = process.env;
  const others = Object.entries(process.env).filter(
    ([name]) => !/^(OPENAI_|ANTHROPIC_|TEMPORAL_|EVERCREW_|FORCE_COLOR)/.test(name),
  );
  return {
    ...Object.fromEntries(others),
    EVERCREW_TEMPORAL_BIN: bin && /[/\\]/.test(bin) ? resolve(bin) : bin,
    EVERCREW_TEMPORAL_SOURCE,
    NO_COLOR: '1',
  };
}
