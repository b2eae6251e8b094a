import { join } from 'node:path';
import { Postgres, postgresBin } from '../../scripts/harness/postgres.ts';
import { Sandbox } from '../../scripts/harness/sandbox.ts';
import { CHATS_A_USER, crowdStore, type Ends, RARE } from '../crowded-store.ts';
import { type Figure, interleave, type Measure, timeMs } from '../measure.ts';
import type { Rig } from '../rig.ts';

const FEW = 10_000;
const MANY = 100_000;
const SAMPLES_A_ROUND = 3;
/** Every list has a full page of this size, so that both stores give the same amount. */
const LIMIT = RARE / 2;

type Paths = Record<string, (ends: Ends) => string>;

interface Suite {
  paths: Paths;
  limit: number;
  hasUsers: boolean;
  hasTexts?: boolean;
  timesBaseline?: number;
}

const LISTS: Paths = {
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

/** The operator's `user` filter runs the query that a signed-in user gets, without the time that signing in takes. */
const USER = 'user=user-7';

const USER_LISTS: Paths = {
  "a user's jobs": () => `jobs?${USER}`,
  "a user's jobs by usual status": () => `jobs?${USER}&status=completed&order=desc`,
  "a user's jobs by rare status": () => `jobs?${USER}&status=failed`,
  "a user's jobs by usual agent": () => `jobs?${USER}&agent=bench&order=desc`,
  "a user's jobs by rare agent": () => `jobs?${USER}&agent=forgetful`,
  "a user's jobs by agent and rare status": () => `jobs?${USER}&agent=bench&status=failed`,
  "a user's job summaries": () => `summaries/jobs?${USER}&order=desc`,
  "a user's chats": () => `chats?${USER}`,
  "a user's open approvals": () => `approvals?${USER}`,
  "all of a user's approvals": () => `approvals?${USER}&status=all`,
  "a user's runs": () => `runs?${USER}`,
};

const SEARCHES: Paths = {
  'a word that every job has': () => 'summaries/jobs?order=desc&search=refund',
  'two common words': () => 'summaries/jobs?order=desc&search=refund+kettle',
  'a rare word': () => 'summaries/jobs?order=desc&search=samovar',
  'a common word and a rare one': () => 'summaries/jobs?order=desc&search=refund+samovar',
  'a common word and a rare status': () => 'summaries/jobs?order=desc&search=refund&status=failed',
  'a common word and a rare agent': () => 'summaries/jobs?order=desc&search=refund&agent=forgetful',
};

/** A page of each list over HTTP, from a store with 100,000 jobs against one with 10,000. */
export const lists: Measure = (rig, rounds) =>
  onBothStores(rig, rounds, { paths: LISTS, limit: LIMIT, hasUsers: false });

/** The same for the lists of one user, who is one of 1,000 or of 100. The shortest of them sets the size of a page. */
export const userLists: Measure = (rig, rounds) =>
  onBothStores(rig, rounds, { paths: USER_LISTS, limit: CHATS_A_USER, hasUsers: true });

/** The same for searches, once the index is built. */
export const searches: Measure = (rig, rounds) =>
  onBothStores(rig, rounds, { paths: SEARCHES, limit: LIMIT, hasUsers: false, hasTexts: true, timesBaseline: 2 });

async function onBothStores(rig: Rig, rounds: number, suite: Suite): Promise<Figure[]> {
  const figures = await compare(rig, rounds, suite, 'SQLite', async () => undefined);
  if (!postgresBin) {
    console.error('Skipped: lists on Postgres. Install Postgres, so that initdb is on PATH.');
    return figures;
  }
  const postgres = await Postgres.start();
  try {
    const newUrl = async () => (await postgres.database()).url;
    return [...figures, ...(await compare(rig, rounds, suite, 'Postgres', newUrl))];
  } finally {
    await postgres.remove();
  }
}

async function compare(
  rig: Rig,
  rounds: number,
  { paths, limit, hasUsers, hasTexts, timesBaseline = 1.5 }: Suite,
  database: string,
  newUrl: () => Promise<string | undefined>,
) {
  const sandboxes: Sandbox[] = [];
  async function serve(jobs: number) {
    const env = { EVERCREW_DATABASE_URL: await newUrl(), OPENAI_BASE_URL: rig.modelURL };
    const sandbox = new Sandbox(env);
    sandboxes.push(sandbox);
    const ends = await crowdStore({ ...env, EVERCREW_DATA: join(sandbox.dir, '.evercrew') }, jobs, {
      hasUsers,
      hasTexts,
    });
    const server = await rig.serve(sandbox);
    while (hasTexts && (await server.get<{ isIndexing?: true }>('/v1/jobs?search=none')).isIndexing);
    return (pathOf: (ends: Ends) => string) => () =>
      timeMs(async () => {
        const path = `/v1/${pathOf(ends)}&limit=${limit}`;
        const [items] = Object.values(await server.get<Record<string, unknown[]>>(path));
        if (items?.length !== limit) throw new Error(`${path} gave ${items?.length} items, not ${limit}.`);
      });
  }

  try {
    const [few, many] = [await serve(FEW), await serve(MANY)];
    const figures: Figure[] = [];
    for (const [title, pathOf] of Object.entries(paths)) {
      const samplers = { few: few(pathOf), many: many(pathOf) };
      // The first requests pay for compiling.
      await interleave(2, samplers);
      const samples = await interleave(rounds * SAMPLES_A_ROUND, samplers);
      figures.push({
        title: `${database}, 100,000 jobs: ${title}`,
        unit: 'ms',
        samples: samples.many,
        baseline: { title: '10,000 jobs', samples: samples.few },
        target: { timesBaseline },
      });
    }
    return figures;
  } finally {
    await Promise.all(sandboxes.map((sandbox) => sandbox.remove()));
  }
}
