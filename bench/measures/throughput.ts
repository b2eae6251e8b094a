import { setTimeout as sleep } from 'node:timers/promises';
import { compare, type Field, halfOf } from '../comparison.ts';
import { type Chat, type Contender, ONE_TOOL_ROUND, overHttp, PLAIN, type Prompt } from '../contenders.ts';
import type { Measure } from '../measure.ts';

const CHATS = 50;
/** These are not counted. They warm up, and let Temporal fall as far behind as it is going to. */
const FIRST_TURNS = 75;
const LEAST = { turns: 75, ms: 10_000 };
/** Lets Temporal finish with the new chats and with the round before, which would otherwise slow this one. */
const DRAIN_MS = 2000;

/** Turns a second, while each of 50 chats sends its next message as soon as it has a reply. */
export const throughput: Measure = async (rig, rounds) => {
  const field = await rig.field(await rig.serve());
  const compact = overHttp(await rig.serve(rig.sandbox({ EVERCREW_HISTORY: 'compact' })));
  const take = (among: Field, prompt: Prompt) => compare(among, halfOf(rounds), rate(prompt));
  return [
    {
      title: `${CHATS} chats, one tool round a turn`,
      unit: 'turns/s',
      rounds: await take(field, ONE_TOOL_ROUND),
      targets: { plugin: { atLeast: 3 } },
    },
    {
      title: 'The same, compact history',
      unit: 'turns/s',
      rounds: await take({ evercrew: compact, langgraph: field.langgraph }, ONE_TOOL_ROUND),
      targets: { langgraph: { atLeast: 1 } },
    },
    {
      title: `${CHATS} chats, plain turns`,
      unit: 'turns/s',
      rounds: await take({ evercrew: field.evercrew, bare: field.bare }, PLAIN),
    },
  ];
};

function rate(prompt: Prompt): (openChat: Contender) => Promise<number[]> {
  return async (openChat) => {
    // Opening is not timed. It goes one by one, since 50 at once overwhelm the plugin's worker.
    const chats: Chat[] = [];
    while (chats.length < CHATS) chats.push(await openChat());
    await sleep(DRAIN_MS);
    const endings: number[] = [];
    const counted = () => ({
      turns: endings.length - FIRST_TURNS,
      ms: (endings.at(-1) ?? 0) - (endings[FIRST_TURNS - 1] ?? 0),
    });
    const isEnough = () => counted().turns >= LEAST.turns && counted().ms >= LEAST.ms;
    await Promise.all(
      chats.map(async (chat) => {
        while (!isEnough()) {
          await chat.takeTurn(prompt);
          // The last turns have fewer others beside them.
          if (!isEnough()) endings.push(performance.now());
        }
      }),
    );
    await sleep(DRAIN_MS);
    return [(counted().turns / counted().ms) * 1000];
  };
}
