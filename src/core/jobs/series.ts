/** Jobs that follow on from one another, under a name that their caller gives. Each is told what came of those before it. */

import type { JobStatus } from '../../protocol/job.ts';
import { earlierTasksPrompt } from '../../protocol/prompts.ts';
import type { JobInfo } from '../../protocol/resources.ts';
import { cut } from '../../protocol/text.ts';
import { pack, unpack } from '../../store/packed.ts';
import { COUNT } from '../../store/rows.ts';
import type { Reading, Tx } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import { describeJob } from './queries.ts';

export type SeriesJob = JobInfo & { series: string; updatedAt: number };

export interface SeriesFilter {
  agent: string;
  user?: string;
  series?: string;
  statuses?: JobStatus[];
  changedSince?: number;
  limit: number;
  /** The `next` of the page before. */
  after?: [updatedAt: number, job: number];
}

const EARLIER_JOBS = 5;
const EARLIER_CHARS = 1000;
const MAX_PAGE_CHARS = 16 * 1024 * 1024;

/** It does nothing for a job that is in its series already. */
export async function joinSeries({ db, now }: Tx, { n, agent, user }: Thread, name: string): Promise<void> {
  const series = pack(name);
  const own = db.updateTable('jobs').set({ series, updated_at: now }).where('thread', '=', n);
  if (!(await own.where('series', 'is', null).returning('thread').executeTakeFirst())) return;
  const rows = await db
    .selectFrom('jobs')
    .select('state')
    .where((eb) => eb.and({ series, agent, user_id: user, status: 'completed' }))
    .orderBy('thread', 'desc')
    .limit(EARLIER_JOBS)
    .execute();
  const earlier = rows.reverse().map(({ state }) => {
    const { task, result = '' } = unpack(state);
    return { task: cut(task, EARLIER_CHARS), result: cut(result, EARLIER_CHARS) };
  });
  if (earlier.length === 0) return;
  await db
    .updateTable('threads')
    .set({ instructions: pack(earlierTasksPrompt(earlier)) })
    .where('n', '=', n)
    .execute();
}

/** A job that was started in no series counts as one of its own. */
export async function describeSeriesJob(reading: Reading, n: number): Promise<SeriesJob> {
  const job = await describeJob(reading, n);
  const row = await reading.db
    .selectFrom('jobs')
    .select(['series', 'updated_at'])
    .where('thread', '=', n)
    .executeTakeFirst();
  return {
    ...job,
    series: unpack(row?.series) ?? job.id,
    updatedAt: row?.updated_at ?? job.completedAt ?? job.createdAt,
  };
}

/** The last changed first. */
export async function listSeriesJobs(reading: Reading, filter: SeriesFilter) {
  const { agent, user, series, statuses, changedSince = 0, limit, after } = filter;
  const all = reading.db
    .selectFrom('jobs')
    .where('series', 'is not', null)
    .where((eb) => eb.and({ agent, user_id: user, series: series === undefined ? undefined : pack(series) }))
    .where('updated_at', '>=', changedSince)
    .where((eb) => eb.or(statuses?.map((status) => eb('status', '=', status)) ?? [eb('status', 'is not', null)]));
  const rest = after ? all.where((eb) => eb(eb.refTuple('updated_at', 'thread'), '<', eb.tuple(...after))) : all;
  const rows = await rest
    .select('thread')
    .orderBy('updated_at', 'desc')
    .orderBy('thread', 'desc')
    .limit(limit + 1)
    .execute();
  const items: SeriesJob[] = [];
  let chars = 0;
  for (const { thread } of rows.slice(0, limit)) {
    if (chars > MAX_PAGE_CHARS) break;
    items.push(await describeSeriesJob(reading, thread));
    chars += JSON.stringify(items.at(-1)).length;
  }
  const next = items.length < rows.length ? [items.at(-1)?.updatedAt, rows[items.length - 1]?.thread] : undefined;
  return { items, next, total: (await all.select(COUNT).executeTakeFirstOrThrow()).count };
}
