import { setTimeout as sleep } from 'node:timers/promises';
import { isRunning, type ProcessId, stopProcess } from '../../src/runtime/embedded/process.ts';
import type { Postgres } from '../harness/postgres.ts';
import type { Deployment } from './deployment.ts';
import type { Outage } from './ledger.ts';
import type { ChaosModel } from './model.ts';
import { misbehave, stallReaders, stopWorkers } from './overloads.ts';
import { type Fault, type Moment, nameOf } from './plan.ts';
import type { Stage } from './stories/stage.ts';
import type { Supervised } from './supervised.ts';

/** How long a fault waits for its moment. One that overlaps another cannot count on any: that one may hold all up. */
const AIM_MS = 3000;
const OVERLAP_AIM_MS = 300;

interface Victim {
  name: string;
  /** Resolves with a function that sends the victim a signal, once it is there to be hit. */
  find(): Promise<(signal: NodeJS.Signals) => void>;
  end(signal: 'SIGKILL' | 'SIGTERM'): Promise<void>;
  start(): Promise<unknown>;
}

/** Carries faults out, and mends each. A process suffers one at a time. */
export class Faults {
  readonly landed: { fault: Fault; isAimed: boolean; isOverlapping: boolean }[] = [];
  readonly #stage: Stage;
  readonly #model: ChaosModel;
  readonly #mending = new Map<string, Promise<void>>();

  constructor(stage: Stage, model: ChaosModel) {
    this.#stage = stage;
    this.#model = model;
  }

  /** Resolves once it has begun. */
  async inject(fault: Fault): Promise<void> {
    const stage = this.#stage;
    const { ledger, client } = stage;
    const victims = this.#victimsOf(fault);
    await (fault.overlaps ? Promise.all(victims.map(({ name }) => this.#mending.get(name))) : this.mended());
    const senders = await Promise.all(victims.map((victim) => victim.find()));
    await sleep(fault.gapMs);
    const place = ((fault.target === 'server' || fault.target === 'agent') && victims[0]?.name) || '';
    const aimMs = this.#mending.size > 0 ? OVERLAP_AIM_MS : AIM_MS;
    const isAimed = fault.target === 'model' || (await this.#aim(fault.moment, place, aimMs));
    await sleep(fault.lagMs);

    if (fault.target === 'model') await this.#model.spoilNext(fault.action);
    const id = `fault${this.landed.length + 1}`;
    if (fault.action === 'drop') client.dropReaders();
    else if (fault.target === 'readers') stage.track(id, stallReaders(stage));
    else if (fault.action === 'stray') stage.track(id, misbehave(stage, 'stray', id));
    this.landed.push({ fault, isAimed, isOverlapping: this.#mending.size > 0 });
    const label = `${this.landed.length}: ${nameOf(fault)} (${victims.map(({ name }) => name)})`;
    ledger.note('fault', `${label} ${isAimed ? `at "${fault.moment}"` : ''}`);
    if (victims.length === 0) return;

    const outage: Outage = {
      victims: victims.map(({ name }) => name),
      isBrief: fault.action === 'pause',
      from: Date.now(),
    };
    if (fault.target !== 'agent' && fault.action !== 'block') ledger.outages.push(outage);
    const carryOut = () => {
      if (fault.target === 'skill') return misbehave(stage, fault.action, id);
      return fault.target === 'workers' ? stopWorkers(stage, id) : strike(fault, victims, senders);
    };
    const mending = carryOut().then(() => {
      outage.to = Date.now();
      ledger.note('mended', label);
      for (const { name } of victims) this.#mending.delete(name);
    });
    for (const { name } of victims) this.#mending.set(name, mending);
  }

  async mended(): Promise<void> {
    await Promise.all(this.#mending.values());
  }

  #aim(moment: Moment, name: string, patienceMs: number): Promise<boolean> {
    const { moments } = this.#stage.ledger;
    return new Promise((resolve) => {
      const end = (isAimed: boolean) => {
        clearTimeout(timer);
        moments.off(moment, listener);
        resolve(isAimed);
      };
      const listener = (process: string) => process.startsWith(name) && end(true);
      const timer = setTimeout(end, patienceMs, false);
      moments.on(moment, listener);
    });
  }

  #victimsOf({ action, target, index }: Fault): Victim[] {
    const { deployment } = this.#stage;
    const { servers, agents, postgres } = deployment;
    const groups = {
      server: servers.map(programVictim),
      agent: agents.map(programVictim),
      Temporal: [temporalVictim(deployment)],
      Postgres: postgres ? [postgresVictim(postgres)] : [],
    };
    if (target === 'model' || target === 'readers' || action === 'stray') return [];
    // A skill may run on any server.
    if (target === 'skill' || target === 'workers') return groups.server;
    if (target === 'everything') return Object.values(groups).flat();
    return groups[target].filter((_, place, group) => place === index % group.length);
  }
}

async function strike({ action, lastsMs }: Fault, victims: Victim[], senders: ((signal: NodeJS.Signals) => void)[]) {
  if (action === 'pause' || action === 'freeze') {
    for (const send of senders) send('SIGSTOP');
    await sleep(lastsMs);
    for (const send of senders) send('SIGCONT');
  } else {
    await Promise.all(victims.map((victim) => victim.end(action === 'kill' ? 'SIGKILL' : 'SIGTERM')));
    await sleep(lastsMs);
    await Promise.all(victims.map((victim) => victim.start()));
  }
}

function programVictim(program: Supervised): Victim {
  return {
    name: program.name,
    find: async () => (signal) => program.life?.program.signal(signal),
    end: (signal) => program.end(signal),
    start: () => program.start(),
  };
}

function postgresVictim(postgres: Postgres): Victim {
  return {
    name: 'Postgres',
    find: async () => (signal) => postgres.signal(signal),
    end: (signal) => (signal === 'SIGKILL' ? postgres.crash() : postgres.stop()),
    start: () => postgres.start(),
  };
}

/** Whoever holds it starts it again: the server, or in a cluster the run. */
function temporalVictim(deployment: Deployment): Victim {
  let found: ProcessId;
  return {
    name: 'Temporal',
    async find() {
      found = await deployment.temporal();
      // A server that starts may have replaced it since, and its pid may then be another process's.
      return (signal) => isRunning(found) && process.kill(-found.pid, signal);
    },
    end: () => stopProcess(found),
    start: () => deployment.temporal(),
  };
}
