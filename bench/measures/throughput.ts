import { setTimeout as sleep } from 'node:timers/promises';
import { compare, type Field, halfOf } from '../comparison.ts';
import { type Chat, type Contender, ONE_TOOL_ROUND, PLAIN, type Prompt } from '../contenders.ts';
import { type Measure, timeSeconds } from '../measure.ts';

const CHATS = 50;
const TURNS_A_CHAT = 2;
/** Lets Temporal finish with the new chats and with the round before, which would otherwise slow this one. */
const DRAIN_MS = 1000;

/** Turns a second, while each of 50 chats sends its next message as soon as it has a reply. */
export const throughput: Measure = async (rig, rounds) => {
  const field = await rig.field(await rig.serve());
  const take = (among: Field, prompt: Prompt) => compare(among, halfOf(rounds), rate(prompt, TURNS_A_CHAT));
  // This round only warms up.
  await compare(field, 1, rate(ONE_TOOL_ROUND, 1));
  return [
    {
      title: `${CHATS} chats, one tool round a turn`,
      unit: 'turns/s',
      rounds: await take(field, ONE_TOOL_ROUND),
      targets: { plugin: { atLeast: 3 } },
    },
    {
      title: `${CHATS} chats, plain turns`,
      unit: 'turns/s',
      rounds: await take({ evercrew: field.evercrew, bare: field.bare }, PLAIN),
    },
  ];
};

function rate(prompt: Prompt, turns: number): (openChat: Contender) => Promise<number[]> {
  return async (openChat) => {
    // Opening is not timed. It goes one by one, since 50 at once overwhelm the plugin's worker.
    const chats: Chat[] = [];
    while (chats.length < CHATS) chats.push(await openChat());
    await sleep(DRAIN_MS);
    const seconds = await timeSeconds(() =>
      Promise.all(
        chats.map(async (chat) => {
          for (let turn = 0; turn < turns; turn++) await chat.takeTurn(prompt);
        }),
      ),
    );
    return [(CHATS * turns) / seconds];
  };
}
