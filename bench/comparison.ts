import type { Contender } from './contenders.ts';
import type { Unit } from './measure.ts';

export const CONTENDERS = {
  evercrew: 'evercrew',
  plugin: 'Temporal plugin',
  langgraph: 'LangGraph',
  mastra: 'Mastra',
  bare: 'bare `openai`',
} as const;

export type Name = keyof typeof CONTENDERS;

/** Something for each contender that takes part. evercrew always does. */
export type Field<Each = Contender> = { evercrew: Each } & { [name in Name]?: Each };

/** One figure, taken of several contenders in the same rounds. */
export interface Comparison {
  title: string;
  unit: Unit;
  /** The samples of each round. */
  rounds: Field<number[][]>;
  /** Bounds on evercrew's median, as a multiple of the other's. */
  targets?: { [name in Name]?: { atMost: number } | { atLeast: number } };
}

export function entriesOf<Each>(field: Field<Each>): [Name, Each][] {
  const names = Object.keys(CONTENDERS) as Name[];
  return names.flatMap((name): [Name, Each][] => (field[name] === undefined ? [] : [[name, field[name]]]));
}

/** For measures whose rounds are long. */
export const halfOf = (rounds: number) => Math.ceil(rounds / 2);

/**
 * Gives each contender a round in turn, so that a slow spell of the machine falls on all alike. Who goes first
 * changes from round to round.
 */
export async function compare(
  field: Field,
  rounds: number,
  playRound: (contender: Contender) => Promise<number[]>,
): Promise<Comparison['rounds']> {
  const entries = entriesOf(field);
  const samples: Comparison['rounds'] = { evercrew: [] };
  for (let round = 0; round < rounds; round++) {
    const first = round % entries.length;
    for (const [name, contender] of [...entries.slice(first), ...entries.slice(0, first)]) {
      samples[name] = [...(samples[name] ?? []), await playRound(contender)];
    }
  }
  return samples;
}
