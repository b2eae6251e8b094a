/** How much work is unfinished. Each count walks an index of unfinished rows alone, however many finished ones are kept. */

import { sql } from 'kysely';
import { COUNT, IS_PENDING, IS_UNSENT, openApprovals, UNFINISHED } from '../../store/rows.ts';
import type { Reading } from '../../store/store.ts';
import { liveHosts } from '../agents/queries.ts';
import { describeHeld } from '../backlog/queries.ts';

export type UnfinishedWork = Awaited<ReturnType<typeof readUnfinishedWork>>;

export async function readUnfinishedWork(reading: Reading) {
  const { db } = reading;
  const count = async (query: { executeTakeFirstOrThrow(): Promise<{ count: number }> }) =>
    (await query.executeTakeFirstOrThrow()).count;
  const inbox = db.selectFrom('inbox').select(COUNT);
  const mail = sql<number>`cast(coalesce(sum(waiting), 0) as bigint)`.as('count');
  const jobs = db.selectFrom('jobs').select(['status', COUNT]).where('status', 'in', UNFINISHED).groupBy('status');
  return {
    backlog: await describeHeld(reading),
    jobs: await jobs.execute(),
    turnsRunning: await count(db.selectFrom('turns').select(COUNT).where('ended_at', 'is', null)),
    turnsWaiting: await count(inbox.where(IS_PENDING)),
    unsent: await count(inbox.where(IS_UNSENT)),
    approvals: await count(openApprovals(db).select(COUNT)),
    requests: await count(db.selectFrom('requests').select(COUNT).where('ended_at', 'is', null)),
    runs: await count(db.selectFrom('runs').select(COUNT).where('status', '=', 'running')),
    mail: await count(db.selectFrom('members').select(mail)),
    webhooks: await count(db.selectFrom('webhooks').select(COUNT)),
    hosts: await liveHosts(reading).select(['agent', COUNT]).groupBy('agent').execute(),
  };
}
