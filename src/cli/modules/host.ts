import type { Operations } from '../../runtime/operations/operations.ts';
import type { Settings } from '../../runtime/settings.ts';
import { type Agent, definitionOf } from '../../sdk/library/agent.ts';
import type { Engine } from '../../sdk/library/engine.ts';
import { Session } from '../../sdk/library/session.ts';
import { printNote } from '../print.ts';
import { findModule } from './find-module.ts';
import { type Exports, loadAgents } from './load-agents.ts';
import { surviveStrayErrors } from './stray-errors.ts';

/** Runs a module's agents in this process. */
export class Host {
  readonly session: Session;
  #agents: Agent[] = [];

  constructor(settings: Settings, logLevel: 'silent' | 'warn') {
    this.session = new Session({ settings, logLevel, onNotice: printNote });
    this.session.install();
  }

  /** Finds all that is wrong with the module, before anything is started or written. */
  async load(module: string | undefined): Promise<Exports> {
    surviveStrayErrors();
    const exports = await loadAgents(findModule(module));
    this.#agents = exports.agents;
    for (const agent of this.#agents) definitionOf(agent).check();
    return exports;
  }

  /** Opens the store and reaches Temporal, but takes on no work. */
  async connect(): Promise<Operations> {
    return (await this.engine()).ops;
  }

  engine(): Promise<Engine> {
    return this.session.join({ close: async () => {} });
  }

  async start(): Promise<Operations> {
    const [ops] = await Promise.all([this.connect(), ...this.#agents.map((agent) => agent.start())]);
    return ops;
  }

  readonly close = (): Promise<void> => this.session.close();
}
