import { Random, times } from './random.ts';
import type { Misdeed } from './script.ts';

export const SETUPS = ['embedded', 'cluster'] as const;
export type Setup = (typeof SETUPS)[number];

/** Just after a model's first token or its last, a skill's or a handler's start or end, or a request's sending. */
export const MOMENTS = ['streaming', 'replied', 'started', 'finished', 'requested'] as const;
export type Moment = (typeof MOMENTS)[number];

export type Target = 'server' | 'agent' | 'Temporal' | 'Postgres';
export type Spoiling = 'break' | 'stall' | 'refuse';
export type Blow =
  | { action: 'kill' | 'pause' | 'freeze' | 'restart'; target: Target }
  | { action: 'kill'; target: 'everything' }
  | { action: Spoiling; target: 'model' }
  | { action: 'drop' | 'stall'; target: 'readers' }
  | { action: Misdeed; target: 'skill' }
  | { action: 'stop'; target: 'workers' };

export type Fault = Blow & {
  /** Which of the servers or remote agents. */
  index: number;
  /** Whether it comes before the faults ahead of it are over. */
  overlaps: boolean;
  gapMs: number;
  moment: Moment;
  /** From the moment to the fault. */
  lagMs: number;
  /** How long its target stays dead or stopped. */
  lastsMs: number;
};

const EMBEDDED: Blow[] = [
  ...times(4, (): Blow => ({ action: 'kill', target: 'server' })),
  ...(['server', 'agent', 'Temporal'] as const).flatMap((target): Blow[] => [
    { action: 'kill', target },
    { action: 'pause', target },
    { action: 'freeze', target },
  ]),
  { action: 'restart', target: 'server' },
  { action: 'kill', target: 'everything' },
  { action: 'break', target: 'model' },
  { action: 'stall', target: 'model' },
  { action: 'refuse', target: 'model' },
  { action: 'drop', target: 'readers' },
  { action: 'stall', target: 'readers' },
  { action: 'stray', target: 'skill' },
];

/** Each lasts up to 20 s, so they come half as often as the others. */
const SLOW: Blow[] = [
  { action: 'crash', target: 'skill' },
  { action: 'block', target: 'skill' },
  { action: 'stop', target: 'workers' },
];

const DECKS: Record<Setup, Blow[]> = {
  embedded: EMBEDDED,
  cluster: [
    ...EMBEDDED,
    { action: 'freeze', target: 'server' },
    ...(['kill', 'pause', 'freeze', 'restart'] as const).map((action): Blow => ({ action, target: 'Postgres' })),
  ],
};

export function planFaults(seed: string, setup: Setup, count: number): Fault[] {
  const random = new Random(`${seed}/faults`);
  const blows = random.deal([...DECKS[setup], ...DECKS[setup], ...SLOW]);
  return times(count, () => {
    const blow = blows.next().value;
    return {
      ...blow,
      index: random.between(0, 1),
      overlaps: random.chance(50),
      gapMs: random.between(0, 400),
      moment: random.pick(blow.target === 'agent' ? ['started', 'finished'] : MOMENTS),
      lagMs: random.between(0, 25),
      // A freeze outlasts the shortest heartbeat timeout, of 4 s, and some outlast the lease too.
      lastsMs: blow.action === 'freeze' ? random.between(4500, 7000) : random.between(50, 900),
    };
  });
}

export function nameOf({ action, target }: Blow): string {
  const names = {
    kill: `kill -9 of ${target}`,
    pause: `short SIGSTOP of ${target}`,
    freeze: `long SIGSTOP of ${target}`,
    restart: `restart of ${target}`,
    break: 'broken model stream',
    stall: target === 'model' ? 'stalled model stream' : 'stalled readers',
    refuse: 'model error 503',
    drop: 'dropped readers',
    stray: "skill's uncaught error",
    crash: 'skill that crashes its server',
    block: 'skill that blocks its server',
    stop: 'stop of all workers',
  };
  return names[action];
}
