import { setTimeout as sleep } from 'node:timers/promises';
import { bareLoop, overHttp, PLAIN, type TakeTurn } from '../contenders.ts';
import { BARE_OPENAI, interleave, type Measure, SETTLE_MS } from '../measure.ts';

const WARM_UP_TURNS = 10;
const TURNS_A_ROUND = 8;

/** From sending a message in an open chat until the first text of its reply arrives. */
export const firstToken: Measure = async (rig, rounds) => {
  const samplers = {
    evercrew: sampler(await overHttp(await rig.serve())()),
    bare: sampler(await bareLoop(rig.modelURL)()),
  };
  await interleave(WARM_UP_TURNS, samplers);
  const { evercrew, bare } = await interleave(rounds * TURNS_A_ROUND, samplers);
  const baseline = { title: BARE_OPENAI, samples: bare };
  return [{ title: 'Message to first token', unit: 'ms', samples: evercrew, baseline }];
};

function sampler(takeTurn: TakeTurn): () => Promise<number> {
  return async () => {
    await sleep(SETTLE_MS);
    const sentAt = performance.now();
    let ms: number | undefined;
    await takeTurn(PLAIN, () => {
      ms ??= performance.now() - sentAt;
    });
    if (ms === undefined) throw new Error('A measured turn had no text.');
    return ms;
  };
}
