import { setTimeout as sleep } from 'node:timers/promises';
import { compare, type Field, halfOf } from '../comparison.ts';
import { type Contender, PLAIN, type Prompt, toolRounds } from '../contenders.ts';
import { type Measure, timeMs } from '../measure.ts';
import type { Rig } from '../rig.ts';

const WARM_UP_TURNS = 4;
const TURNS_A_ROUND = 4;
/** Lets the workflow catch up with a turn that ran ahead, which would otherwise slow the next, whoever's that is. */
const CATCH_UP_MS = 600;

/** A whole turn of six model calls, with one call of a tool between each two. */
export const fiveRounds: Measure = async (rig, rounds) => [
  {
    title: 'A turn of five tool rounds',
    unit: 'ms',
    rounds: await compare(await warmField(rig), rounds, timeTurns(toolRounds(5), TURNS_A_ROUND)),
    targets: { plugin: { atMost: 0.5 }, langgraph: { atMost: 1 } },
  },
];

/** The same turn, where the model takes a second over each call. */
export const slowModel: Measure = async (rig, rounds) => [
  {
    title: 'Five tool rounds, 1 s a model call',
    unit: 'ms',
    rounds: await compare(await warmField(rig), halfOf(rounds), timeTurns(toolRounds(5, 1000), 1)),
    targets: { bare: { atMost: 1.1 } },
  },
];

async function warmField(rig: Rig): Promise<Field> {
  const field = await rig.field(await rig.serve());
  await compare(field, 1, timeTurns(toolRounds(5), WARM_UP_TURNS));
  return field;
}

function timeTurns(prompt: Prompt, turns: number): (openChat: Contender) => Promise<number[]> {
  return async (openChat) => {
    const chat = await openChat();
    await chat.takeTurn(PLAIN);
    const samples: number[] = [];
    while (samples.length < turns) {
      await sleep(CATCH_UP_MS);
      samples.push(await timeMs(() => chat.takeTurn(prompt)));
    }
    await sleep(CATCH_UP_MS);
    return samples;
  };
}
