import { sql } from 'kysely';
import { openStore } from '../src/runtime/open-store.ts';
import { readSettings } from '../src/runtime/settings.ts';

/** How many rows have a rare value, whatever the store's size. They are spread evenly. */
export const RARE = 20;
const JOBS_A_CHAT = 20;
const JOBS_A_RUN = 5;
const JOBS_A_USER = 100;
export const CHATS_A_USER = JOBS_A_USER / JOBS_A_CHAT;

/** The number of each kind's last thread, as a list's `after` counts. */
export type Ends = Record<'chats' | 'jobs' | 'runs', number>;

/**
 * Fills a new store with ended jobs, and in proportion, chats, approvals and runs. Rare are the agent "forgetful", the
 * status "failed", the pipeline "rare" and open approvals. The chat "chat-1" has a tenth of all jobs.
 *
 * With `hasUsers`, the rows are dealt in turn to "user-0", "user-1" and so on, who have 100 jobs each whatever the
 * store's size. A tenth of each user's rows then have each rare value, and no chat is larger than another.
 *
 * With `hasTexts`, every task says "refund", a third of them "kettle", and the failed ones "samovar".
 */
export async function crowdStore(
  env: NodeJS.ProcessEnv,
  jobs: number,
  { hasUsers = false, hasTexts = false } = {},
): Promise<Ends> {
  const [chats, runs] = [jobs / JOBS_A_CHAT, jobs / JOBS_A_RUN];
  const ends = { chats, jobs: chats + jobs, runs: chats + jobs + runs };
  const now = Date.now();
  const each = (count: number) =>
    `(with recursive s (i) as (select 1 union all select i + 1 from s where i < ${count}) select i from s) as s`;
  const users = jobs / JOBS_A_USER;
  const user = hasUsers ? `'user-' || (i % ${users})` : 'null';
  const rare = (count: number, offset: number, value: string, usual: string) =>
    `case when ${hasUsers ? `(i - 1) / ${users} % 10` : `i % ${count / RARE}`} = ${offset} then ${value} else ${usual} end`;
  const threads = (kind: string, count: number, first: number, agent: string, chat = 'null') =>
    `insert into threads (n, kind, id, workflow_id, agent, chat, user_id, fingerprint, opened, created_at)
     select ${first} + i, '${kind}', '${kind}-' || i, '${kind}:' || i, ${agent}, ${chat}, ${user}, '', 1, ${now}
     from ${each(count)}`;
  const jobAgent = rare(jobs, 1, "'forgetful'", "'bench'");
  // There is a whole number of chats for each user, so a job and its chat have the same owner.
  const chat = hasUsers
    ? `1 + (i - 1) % ${chats}`
    : `case when i % 10 = 0 then 1 else 2 + (i - 1) / ${JOBS_A_CHAT} % ${chats - 1} end`;
  const status = rare(jobs, 0, "'failed'", "'completed'");
  const endEvent = rare(jobs, 0, "'WorkerFailed'", "'WorkerCompleted'");
  const endData = rare(jobs, 0, `'{"error":"Failed."}'`, `'{"result":"Done."}'`);
  const state = `'{"id":"job-' || i || '","task":"Task.","status":"' || ${status} || '","createdAt":${now},"interactions":[]}'`;
  const job = `${chats} + i`;

  const statements = [
    threads('chat', chats, 0, rare(chats, 0, "'forgetful'", "'bench'")),
    threads('job', jobs, chats, jobAgent, chat),
    threads('run', runs, ends.jobs, "'pipeline'"),
    `insert into jobs (thread, chat, agent, user_id, status, started, state)
     select ${job}, ${chat}, ${jobAgent}, ${user}, ${status}, 1, ${state} from ${each(jobs)}`,
    `insert into turns (id, thread, status, start_event, ended_at, text)
     select i, ${job}, 'completed', i, ${now}, '"Done."' from ${each(jobs)}`,
    `insert into events (chat, job, agent, user_id, name, created_at, data)
     select ${chat}, ${job}, ${jobAgent}, ${user}, ${endEvent}, ${now}, ${endData} from ${each(jobs)}`,
    `insert into calls (thread, turn, step, position, call_id, name, in_order, ok, arguments)
     select ${job}, i, 0, 0, 'call', '"look_up"', 0, 1, '{}' from ${each(jobs)}`,
    `insert into approvals (id, thread, user_id, turn, step, position, status, created_at, decided_at)
     select 'approval-' || i, ${job}, ${user}, i, 0, 0, ${rare(jobs, 0, "'open'", "'approved'")}, ${now}, ${rare(jobs, 0, 'null', `${now}`)}
     from ${each(jobs)}`,
    `insert into runs (thread, user_id, pipeline, status, depth, is_reported, ended_at, input, nested)
     select ${ends.jobs} + i, ${user}, ${rare(runs, 1, "'rare'", "'usual'")}, ${rare(runs, 0, "'failed'", "'completed'")}, 0, 0, ${now}, '{}', '[]'
     from ${each(runs)}`,
    `insert into run_steps (run, position, id, status, needs, definition)
     select ${ends.jobs} + i, 0, 'step', 'completed', '[]', '{}' from ${each(runs)}`,
  ];
  const task = `'"Refund order ' || i || ' of a ' || ${rare(jobs, 0, "'samovar'", "case when i % 3 = 0 then 'kettle' else 'teapot' end")} || '."'`;
  if (hasTexts) {
    statements.push(`insert into inbox (seq, thread, kind, sent, pending, created_at, notice, text)
      select i, ${job}, 'task', 1, 0, ${now}, '{"kind":"task"}', ${task} from ${each(jobs)}`);
  }

  const store = await openStore(readSettings(env));
  try {
    // Postgres gathers its statistics by itself, but only after a while.
    if (store.isNetworked) statements.splice(3, 0, 'analyze threads');
    if (store.isNetworked) statements.push('analyze');
    for (const statement of statements) await store.write(({ db }) => sql.raw(statement).execute(db));
  } finally {
    await store.close();
  }
  return ends;
}
