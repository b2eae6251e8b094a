import type { Comparison } from './comparison.ts';
import type { Rig } from './rig.ts';

export type Unit = 'ms' | 's' | 'KB' | 'MB' | 'turns/s' | 'messages/s' | 'cores';

/** Samples of one figure, with those of its baseline from the same rounds. */
export interface Figure {
  title: string;
  unit: Unit;
  samples: number[];
  baseline?: { title: string; samples: number[] };
  /** A bound on the median: an amount in the figure's unit, or a multiple of the baseline's median. */
  target?: { atMost: number } | { atLeast: number } | { timesBaseline: number } | { atLeastTimesBaseline: number };
}

export type Measure = (rig: Rig, rounds: number) => Promise<(Figure | Comparison)[]>;

export const BARE_OPENAI = 'bare `openai`';
export const BARE_WORKER = 'loading the worker';

/** A pause between short samples, so that none pays for the bookkeeping of the one before. */
export const SETTLE_MS = 150;

export async function timeMs(work: () => Promise<unknown>): Promise<number> {
  const startedAt = performance.now();
  await work();
  return performance.now() - startedAt;
}

export async function timeSeconds(work: () => Promise<unknown>): Promise<number> {
  return (await timeMs(work)) / 1000;
}

/** Takes a sample from each in turn, round after round, so that a slow spell of the machine falls on all alike. */
export async function interleave<Name extends string>(
  rounds: number,
  samplers: Record<Name, () => Promise<number>>,
): Promise<Record<Name, number[]>> {
  const names = Object.keys(samplers) as Name[];
  const samples = Object.fromEntries(names.map((name) => [name, [] as number[]])) as Record<Name, number[]>;
  for (let round = 0; round < rounds; round++) {
    for (const name of names) samples[name].push(await samplers[name]());
  }
  return samples;
}
