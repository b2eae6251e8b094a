import { type ChildProcess, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';

const DEBIAN = '/usr/lib/postgresql';
const PATIENCE_MS = 60_000;

/** The folder with Postgres's programs, if they are installed. */
export const postgresBin = [
  ...(process.env.PATH ?? '').split(delimiter),
  ...(existsSync(DEBIAN) ? readdirSync(DEBIAN).map((version) => join(DEBIAN, version, 'bin')) : []),
].find((folder) => ['initdb', 'postgres'].every((name) => existsSync(join(folder, name))));

/** Postgres and PgBouncer refuse to run as root. */
export const UNPRIVILEGED = process.getuid?.() === 0 ? { uid: 65534, gid: 65534 } : undefined;

interface Options {
  /** Without it Postgres is quicker, and still loses nothing unless the machine goes down. */
  fsync?: boolean;
  /** A port of 127.0.0.1 to listen on as well. */
  port?: number;
  settings?: Record<string, string>;
}

/** A real Postgres on a Unix socket in a temporary folder. */
export class Postgres {
  readonly #dir = newFolder();
  readonly #options = { cwd: this.#dir, ...UNPRIVILEGED };
  readonly #port: number;
  readonly #flags: string[];
  #server?: { process: ChildProcess; exited: Promise<unknown> };
  #databases = 0;
  #isRemoved = false;

  private constructor({ fsync, port, settings = {} }: Options) {
    this.#port = port ?? 5432;
    this.#flags = [
      ...['-h', port ? '127.0.0.1' : '', '-p', String(this.#port)],
      ...(fsync ? [] : ['-F']),
      ...Object.entries(settings).map(([name, value]) => `--${name}=${value}`),
    ];
  }

  static async start(given: Options = {}): Promise<Postgres> {
    const postgres = new Postgres(given);
    const options = postgres.#options;
    const template = process.env.TEST_POSTGRES_TEMPLATE;
    if (template) execFileSync('cp', ['-Rp', join(template, 'data'), 'data'], options);
    else initdb(options.cwd);
    await postgres.start();
    return postgres;
  }

  /** Starts it, also after `crash()`, and waits until it answers. */
  async start(): Promise<void> {
    for (const deadline = Date.now() + PATIENCE_MS; ; await sleep(50)) {
      if (this.#isRemoved) throw new Error('This Postgres has been removed.');
      if (!this.#server) {
        const args = ['-D', 'data', '-k', this.#dir, ...this.#flags];
        const child = spawn(program('postgres'), args, { ...this.#options, stdio: 'ignore' });
        const exited = once(child, 'exit').then(() => (this.#server = undefined));
        this.#server = { process: child, exited };
      }
      const failure = await this.query('postgres', 'select 1').then(
        () => undefined,
        (error: unknown) => error,
      );
      if (!failure) return;
      if (Date.now() > deadline) throw new Error('Postgres did not start.', { cause: failure });
    }
  }

  /** Makes an empty database, and returns its name and URL. */
  async database(): Promise<{ name: string; url: string }> {
    const name = `store${++this.#databases}`;
    await this.query('postgres', `create database ${name}`);
    return { name, url: this.#url(name) };
  }

  async query(database: string, sql: string): Promise<Record<string, unknown>[]> {
    const client = new pg.Client(this.#url(database)).on('error', () => {});
    await client.connect();
    return (await client.query(sql).finally(() => client.end())).rows;
  }

  /** Signals the server and each process that it has started. */
  signal(signal: NodeJS.Signals): void {
    const pid = this.#server?.process.pid;
    if (pid === undefined) return;
    // Stopped meanwhile, it starts no further one.
    process.kill(pid, 'SIGSTOP');
    const all = execFileSync('ps', ['-A', '-o', 'pid=,ppid='], { encoding: 'utf8' }).trim().split('\n');
    const children = all.map((line) => line.trim().split(/\s+/).map(Number)).filter(([, parent]) => parent === pid);
    for (const [child = pid] of [...children, [pid]]) {
      try {
        process.kill(child, signal);
      } catch {
        // It has just ended.
      }
    }
  }

  /** kill -9 of all its processes. */
  async crash(): Promise<void> {
    const exited = this.#server?.exited;
    this.signal('SIGKILL');
    await exited;
  }

  /** A fast shutdown, as for an operator's restart: it ends every session with an error. */
  async stop(): Promise<void> {
    this.#server?.process.kill('SIGINT');
    await this.#server?.exited;
  }

  /** An immediate shutdown, which unlike a kill also gives back its shared memory. */
  async remove(): Promise<void> {
    this.#isRemoved = true;
    this.signal('SIGCONT');
    this.#server?.process.kill('SIGQUIT');
    await this.#server?.exited;
    rmSync(this.#dir, { recursive: true, force: true, maxRetries: 5 });
  }

  #url(database: string): string {
    return `postgres://test@/${database}?host=${encodeURIComponent(this.#dir)}&port=${this.#port}`;
  }
}

/** Makes every Postgres of this process and its children start from a copy, which is far quicker. Returns the folder. */
export function useTemplate(): string {
  const folder = newFolder();
  initdb(folder);
  process.env.TEST_POSTGRES_TEMPLATE = folder;
  return folder;
}

function newFolder(): string {
  const folder = mkdtempSync(join(tmpdir(), 'evercrew-pg-'));
  if (UNPRIVILEGED) chownSync(folder, UNPRIVILEGED.uid, UNPRIVILEGED.gid);
  return folder;
}

function initdb(cwd: string): void {
  const args = ['-D', 'data', '-U', 'test', '-A', 'trust', '-E', 'UTF8', '--no-locale', '--no-sync'];
  execFileSync(program('initdb'), args, { cwd, ...UNPRIVILEGED });
}

function program(name: string): string {
  if (!postgresBin) throw new Error('Postgres is not installed: there is no initdb and postgres on PATH.');
  return join(postgresBin, name);
}
