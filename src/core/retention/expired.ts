/** Which threads have been over for long enough, and are needed by nothing that is unfinished. */
import { type RawBuilder, sql } from 'kysely';
import { UNFINISHED } from '../../store/rows.ts';
import type { Db } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';

type Kind = Thread['kind'];
type Condition = RawBuilder<boolean>;

const UNFINISHED_JOB = sql`status in (${sql.join(UNFINISHED.map((status) => sql.lit(status)))})`;

/** No turn is running or waiting, and its workflow has been sent every notice. */
function isIdle(column: string): Condition {
  const n = sql.ref(column);
  return sql`not exists (select 1 from inbox where thread = ${n} and pending = 1)
    and not exists (select 1 from inbox where thread = ${n} and sent = 0)
    and not exists (select 1 from turns where thread = ${n} and ended_at is null)`;
}

function hasNoEventsSince(stream: 'chat' | 'job', cutoff: number): Condition {
  const last = sql`select created_at from events where ${sql.ref(stream)} = threads.n order by id desc limit 1`;
  return sql`coalesce((${last}), threads.created_at) < ${cutoff}`;
}

/** A thread that a request or a run has started is deleted only together with that parent. */
const HAS_NO_PARENT = sql`not exists (select 1 from threads as above where above.n = threads.parent)`;

/**
 * For a row of `requests`. A request is kept while its caller is unfinished. After a crash the caller looks it up again,
 * and would otherwise send a second one.
 */
export const CALLER_HAS_ENDED: Condition = sql`
  not exists (select 1 from turns where turns.id = requests.turn and turns.ended_at is null)
  and not exists (select 1 from requests as cause where cause.thread = requests.parent and cause.ended_at is null)`;

const RULES: Record<Kind, (cutoff: number) => Condition> = {
  // A job is kept while its chat is busy, because the chat's turn may still have to read it for a report.
  job: (cutoff) => sql`${hasNoEventsSince('job', cutoff)} and ${isIdle('threads.chat')}
    and not exists (select 1 from jobs where thread = threads.n and ${UNFINISHED_JOB})`,
  chat: (cutoff) => sql`${hasNoEventsSince('chat', cutoff)}
    and not exists (select 1 from jobs where chat = threads.n and ${UNFINISHED_JOB})
    and not exists (select 1 from schedules where chat = threads.n and next_at is not null)`,
  run: (cutoff) => sql`exists (select 1 from runs where thread = threads.n and ended_at < ${cutoff})`,
  request: (cutoff) => sql`exists (
    select 1 from requests where requests.thread = threads.n and requests.ended_at < ${cutoff} and ${CALLER_HAS_ENDED})`,
};

/**
 * Those of `among` that may be deleted. It takes a few look-ups for each, so it is cheap enough to repeat in the
 * deleting transaction.
 */
export async function expiredAmong(db: Db, kind: Kind, among: number[], cutoff: number): Promise<number[]> {
  if (among.length === 0) return [];
  const rows = await db
    .selectFrom('threads')
    .select('n')
    .where((eb) => eb.and({ kind }))
    .where('n', 'in', among)
    .where('owner', 'is', null)
    .where(sql<boolean>`${HAS_NO_PARENT} and ${isIdle('threads.n')} and ${RULES[kind](cutoff)}`)
    .execute();
  return rows.map(({ n }) => n);
}

/** How many threads of a kind a root consists of, itself included, and whether its workflows still need one of them. */
export interface Part {
  root: number;
  kind: Kind;
  count: number;
  busy: number;
}

export async function partsOf(db: Db, roots: number[]): Promise<Part[]> {
  if (roots.length === 0) return [];
  const { rows } = await sql<Part>`
    with recursive tree (root, n, kind) as (
      select n, n, kind from threads where n in (${sql.join(roots)})
      union all
      select tree.root, threads.n, threads.kind from tree join threads on threads.parent = tree.n
    )
    select root, kind, count(*) as count, count(case when ${isIdle('tree.n')} then null else 1 end) as busy
    from tree group by root, kind`.execute(db);
  return rows;
}
