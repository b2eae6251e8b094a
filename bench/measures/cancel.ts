import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { JobInfo } from 'evercrew';
import { openaiClient } from '../contenders.ts';
import { BARE_OPENAI, interleave, type Measure, SETTLE_MS, timeMs } from '../measure.ts';

/** From asking to cancel a job whose model has gone silent, until the model sees its connection close. */
export const cancel: Measure = async (rig, rounds) => {
  const server = await rig.serve();
  const client = openaiClient(rig.modelURL);

  async function timeCancel(start: (prompt: string) => Promise<() => unknown>): Promise<number> {
    const name = randomUUID();
    const stop = await start(`stall ${name}`);
    await rig.model.printed(new RegExp(`stalled ${name}`));
    await sleep(SETTLE_MS);
    const closed = rig.model.printed(new RegExp(`closed ${name}`));
    let stopping: unknown;
    const ms = await timeMs(() => {
      stopping = stop();
      return closed;
    });
    await stopping;
    await sleep(SETTLE_MS);
    return ms;
  }

  const { evercrew, bare } = await interleave(rounds * 2, {
    evercrew: () =>
      timeCancel(async (task) => {
        const { id } = await server.post<JobInfo>('/v1/jobs', { agent: 'bench', task });
        return () => server.post(`/v1/jobs/${id}/cancel`);
      }),
    bare: () =>
      timeCancel(async (content) => {
        const messages = [{ role: 'user' as const, content }];
        const { controller } = await client.chat.completions.create({ model: 'instant', messages, stream: true });
        return () => controller.abort();
      }),
  });
  const baseline = { title: BARE_OPENAI, samples: bare };
  return [{ title: 'Cancel to connection closed', unit: 'ms', samples: evercrew, baseline, target: { atMost: 1000 } }];
};
