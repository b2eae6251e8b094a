import { join } from 'node:path';
import { Postgres, postgresBin } from '../../scripts/harness/postgres.ts';
import { Sandbox } from '../../scripts/harness/sandbox.ts';
import { crowdStore, type Ends, RARE } from '../crowded-store.ts';
import { type Figure, interleave, type Measure, timeMs } from '../measure.ts';
import type { Rig } from '../rig.ts';

const FEW = 10_000;
const MANY = 100_000;
const SAMPLES_A_ROUND = 3;
/** Every list has a full page of this size, so that both stores give the same amount. */
const LIMIT = RARE / 2;

const LISTS: Record<string, (ends: Ends) => string> = {
  jobs: () => 'jobs?',
  'jobs, last page': ({ jobs }) => `jobs?after=${jobs - LIMIT}`,
  'jobs by usual status': () => 'jobs?status=completed&order=desc',
  'jobs by rare status': () => 'jobs?status=failed',
  'jobs by usual agent': () => 'jobs?agent=bench&order=desc',
  'jobs by rare agent': () => 'jobs?agent=forgetful',
  'jobs by agent and rare status': () => 'jobs?agent=bench&status=failed',
  'jobs of a small chat': () => 'jobs?chat=chat-9&order=desc',
  'jobs of a large chat, last page': ({ jobs }) => `jobs?chat=chat-1&after=${jobs - 10 * LIMIT}`,
  'jobs of a large chat by usual status': () => 'jobs?chat=chat-1&status=completed',
  'jobs of a large chat by rare status': () => 'jobs?chat=chat-1&status=failed',
  chats: () => 'chats?',
  'chats, last page': ({ chats }) => `chats?after=${chats - LIMIT}`,
  'chats by rare agent': () => 'chats?agent=forgetful',
  'open approvals': () => 'approvals?',
  'open approvals of a large chat': () => 'approvals?chat=chat-1',
  'runs, last page': ({ runs }) => `runs?after=${runs - LIMIT}`,
  'runs by rare pipeline': () => 'runs?pipeline=rare',
  'runs by pipeline and rare status': () => 'runs?pipeline=usual&status=failed',
};

/** A page of each list over HTTP, from a store with 100,000 jobs against one with 10,000. */
export const lists: Measure = async (rig, rounds) => {
  const figures = await compare(rig, rounds, 'SQLite', async () => undefined);
  if (!postgresBin) {
    console.error('Skipped: lists on Postgres. Install Postgres, so that initdb is on PATH.');
    return figures;
  }
  const postgres = await Postgres.start();
  try {
    return [...figures, ...(await compare(rig, rounds, 'Postgres', async () => (await postgres.database()).url))];
  } finally {
    await postgres.remove();
  }
};

async function compare(rig: Rig, rounds: number, database: string, newUrl: () => Promise<string | undefined>) {
  const sandboxes: Sandbox[] = [];
  async function serve(jobs: number) {
    const env = { EVERCREW_DATABASE_URL: await newUrl(), OPENAI_BASE_URL: rig.modelURL };
    const sandbox = new Sandbox(env);
    sandboxes.push(sandbox);
    const ends = await crowdStore({ ...env, EVERCREW_DATA: join(sandbox.dir, '.evercrew') }, jobs);
    const server = await rig.serve(sandbox);
    return (pathOf: (ends: Ends) => string) => () =>
      timeMs(async () => {
        const path = `/v1/${pathOf(ends)}&limit=${LIMIT}`;
        const [items] = Object.values(await server.get<Record<string, unknown[]>>(path));
        if (items?.length !== LIMIT) throw new Error(`${path} gave ${items?.length} items, not ${LIMIT}.`);
      });
  }

  try {
    const [few, many] = [await serve(FEW), await serve(MANY)];
    const figures: Figure[] = [];
    for (const [title, pathOf] of Object.entries(LISTS)) {
      const samplers = { few: few(pathOf), many: many(pathOf) };
      // The first requests pay for compiling.
      await interleave(2, samplers);
      const samples = await interleave(rounds * SAMPLES_A_ROUND, samplers);
      figures.push({
        title: `${database}, 100,000 jobs: ${title}`,
        unit: 'ms',
        samples: samples.many,
        baseline: { title: '10,000 jobs', samples: samples.few },
        target: { timesBaseline: 1.5 },
      });
    }
    return figures;
  } finally {
    await Promise.all(sandboxes.map((sandbox) => sandbox.remove()));
  }
}
