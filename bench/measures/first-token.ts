import { setTimeout as sleep } from 'node:timers/promises';
import { compare } from '../comparison.ts';
import { type Chat, type Contender, PLAIN } from '../contenders.ts';
import { type Measure, SETTLE_MS } from '../measure.ts';

const WARM_UP_TURNS = 20;
const TURNS_A_ROUND = 8;

/** From sending a message in an open chat until the first text of its reply arrives. */
export const firstToken: Measure = async (rig, rounds) => {
  const field = await rig.field(await rig.serve());
  await compare(field, 1, async (openChat) => {
    const chat = await openChat();
    for (let turn = 0; turn < WARM_UP_TURNS; turn++) await chat.takeTurn(PLAIN);
    return [];
  });
  return [
    {
      title: 'Message to first token',
      unit: 'ms',
      rounds: await compare(field, rounds, playRound),
      targets: { plugin: { atMost: 1 }, langgraph: { atMost: 0.7 } },
    },
  ];
};

async function playRound(openChat: Contender): Promise<number[]> {
  const chat = await openChat();
  await chat.takeTurn(PLAIN);
  const samples: number[] = [];
  while (samples.length < TURNS_A_ROUND) samples.push(await sample(chat));
  return samples;
}

async function sample(chat: Chat): Promise<number> {
  await sleep(SETTLE_MS);
  const sentAt = performance.now();
  let ms: number | undefined;
  await chat.takeTurn(PLAIN, () => {
    ms ??= performance.now() - sentAt;
  });
  if (ms === undefined) throw new Error('A measured turn had no text.');
  return ms;
}
