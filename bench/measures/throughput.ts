import { setTimeout as sleep } from 'node:timers/promises';
import { bareLoop, type Contender, ONE_TOOL_ROUND, overHttp, PLAIN } from '../contenders.ts';
import { BARE_OPENAI, type Figure, interleave, type Measure, timeSeconds } from '../measure.ts';

const CHATS = 50;
const TURNS_A_ROUND = 3;
/** Lets Temporal finish writing the last turns of a round, which would otherwise slow the next contender. */
const DRAIN_MS = 1000;

/** Turns a second, while each of 50 chats sends its next message as soon as it has a reply. */
export const throughput: Measure = async (rig, rounds) => {
  const server = await rig.serve();
  const figures: Figure[] = [];
  for (const [kind, prompt] of Object.entries({ 'plain turns': PLAIN, 'one tool round a turn': ONE_TOOL_ROUND })) {
    const { evercrew, bare } = await interleave(rounds, {
      evercrew: await sampler(overHttp(server), prompt),
      bare: await sampler(bareLoop(rig.modelURL), prompt),
    });
    const baseline = { title: BARE_OPENAI, samples: bare };
    figures.push({ title: `${CHATS} chats, ${kind}`, unit: 'turns/s', samples: evercrew, baseline });
  }
  return figures;
};

async function sampler(openChat: Contender, prompt: string): Promise<() => Promise<number>> {
  const chats = await Promise.all(Array.from({ length: CHATS }, openChat));
  const playRound = () =>
    Promise.all(
      chats.map(async (takeTurn) => {
        for (let turn = 0; turn < TURNS_A_ROUND; turn++) await takeTurn(prompt);
      }),
    );
  // The first round only warms up.
  await playRound();

  return async () => {
    await sleep(DRAIN_MS);
    return (CHATS * TURNS_A_ROUND) / (await timeSeconds(playRound));
  };
}
