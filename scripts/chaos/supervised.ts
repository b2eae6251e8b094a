import { setTimeout as sleep } from 'node:timers/promises';
import type { Program } from '../harness/program.ts';
import { checkLogLine } from './checks/logs.ts';
import type { Ledger } from './ledger.ts';
import { CRASH_CODE } from './script.ts';

const RETRY_MS = 500;
/** A server does not start without its database or Temporal. Its supervisor tries again, as Docker would. */
const DEPENDENCY_AWAY = /Cannot (use Postgres|reach Temporal|use the namespace)|Postgres store cannot be used/;

export interface Life {
  name: string;
  program: Program;
  /** What it printed once it was ready. */
  address?: string;
  isEnding?: boolean;
}

/** A program that is started again after each death. All that it prints goes to the ledger. */
export class Supervised {
  readonly name: string;
  life?: Life;
  readonly #ledger: Ledger;
  readonly #spawn: (env: NodeJS.ProcessEnv) => Program;
  readonly #ready: RegExp;
  #lives = 0;

  constructor(name: string, ledger: Ledger, ready: RegExp, spawn: (env: NodeJS.ProcessEnv) => Program) {
    this.name = name;
    this.#ledger = ledger;
    this.#ready = ready;
    this.#spawn = spawn;
  }

  async start(): Promise<void> {
    for (;;) {
      const life = this.#begin();
      try {
        life.address = await life.program.printed(this.#ready);
        return;
      } catch (error) {
        // A skill can crash it even before it has said that it is ready.
        if (life.program.output.includes('"of":"skill"') && (await life.program.exited) === CRASH_CODE) continue;
        if (this.#ledger.outages.length === 0 || !DEPENDENCY_AWAY.test(life.program.output)) throw error;
        await sleep(RETRY_MS);
      }
    }
  }

  /** Starts it again whenever it has died, until `during` is over. */
  async keepRunning(during: Promise<unknown>): Promise<void> {
    for (let isOver = false; !isOver; ) {
      isOver = await Promise.race([
        during.then(() => true),
        Promise.resolve(this.life?.program.exited).then(() => false),
      ]);
      if (!this.life) await this.start();
    }
  }

  async end(signal: 'SIGKILL' | 'SIGTERM'): Promise<void> {
    const { life } = this;
    if (!life) return;
    life.isEnding = true;
    await life.program.kill(signal);
  }

  #begin(): Life {
    const ledger = this.#ledger;
    const name = `${this.name}#${++this.#lives}`;
    const program = this.#spawn({ CHAOS_PROCESS: name });
    const life: Life = { name, program };
    this.life = life;
    program.onLine('stdout', (line) => {
      if (line.startsWith('{')) ledger.hear(name, JSON.parse(line));
      if (/^\S/.test(line)) ledger.note(name, line);
    });
    program.onLine('stderr', (line) => {
      ledger.note(name, line);
      if (life.address || !DEPENDENCY_AWAY.test(line)) checkLogLine(ledger, name, line);
    });
    void program.exited.then((code) => {
      ledger.deaths.set(name, Date.now());
      if (this.life === life) this.life = undefined;
      if (life.address && code !== CRASH_CODE && (code || !life.isEnding)) {
        ledger.violate('bug', `${name} ended with the code ${code}.`, program.output.slice(-1500));
      }
    });
    return life;
  }
}
