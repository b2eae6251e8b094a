/** Which chats and jobs have something left to do. */

import { type RawBuilder, sql } from 'kysely';
import { IS_PENDING, IS_UNOPENED, UNFINISHED } from '../../store/rows.ts';
import type { Db, Reading } from '../../store/store.ts';
import { THREAD_COLUMNS, type Thread } from '../../store/tables.ts';
import { liveHosts } from '../agents/queries.ts';
import { heldThreads } from '../backlog/queries.ts';

function withTurns(db: Db) {
  const pending = db.selectFrom('inbox').select('thread').where(IS_PENDING);
  return pending.unionAll(db.selectFrom('turns').select('thread').where('ended_at', 'is', null));
}

/** Threads that need a running workflow: those with a turn to take or finish, unfinished jobs, open requests and runs. */
export function unfinishedThreads(db: Db) {
  const requests = db.selectFrom('requests').select('thread').where('ended_at', 'is', null);
  const runs = db.selectFrom('runs').select('thread').where('status', '=', 'running');
  const jobs = db.selectFrom('jobs').select('thread').where('status', 'in', UNFINISHED);
  return db
    .selectFrom('threads')
    .select([...THREAD_COLUMNS, 'opened', 'created_at'])
    .where('n', 'in', withTurns(db).unionAll(jobs).unionAll(requests).unionAll(runs));
}

/** What is held in the backlog is not meant to have a workflow yet. */
function needingWorkflow(db: Db) {
  return unfinishedThreads(db).where('n', 'not in', heldThreads(db));
}

export function listUnfinished(db: Db) {
  return needingWorkflow(db).execute();
}

/** Only those whose workflow has yet to start, and those with one of these workflows or numbers. */
export function listUnfinishedAmong(db: Db, workflowIds: string[], numbers: number[]) {
  return needingWorkflow(db)
    .where((eb) => eb.or([IS_UNOPENED, eb('workflow_id', 'in', ['', ...workflowIds]), eb('n', 'in', [0, ...numbers])]))
    .execute();
}

export async function hasUnfinished(db: Db): Promise<boolean> {
  return (await unfinishedThreads(db).limit(1).executeTakeFirst()) !== undefined;
}

/** False also if the thread is held in the backlog, or has been given another workflow since it was read. */
export async function isUnfinished(db: Db, { n, workflow_id }: Thread): Promise<boolean> {
  const current = needingWorkflow(db).where('n', '=', n).where('workflow_id', '=', workflow_id);
  return (await current.executeTakeFirst()) !== undefined;
}

/** Threads with a turn to take or finish. A job that waits for an answer has none. */
export function threadsInTurn(db: Db) {
  return db.selectFrom('threads').select(THREAD_COLUMNS).where('n', 'in', withTurns(db));
}

/** A script that did not start a parked call stays for it only if it is due as soon as this. */
const SOON_MS = 60_000;

/** Whether a row of `threads` has open calls in its running turn that meet a condition. */
function hasOpenCall(condition: RawBuilder<unknown> = sql`true`) {
  return sql<boolean>`exists (
    select 1 from turns join calls on calls.thread = turns.thread and calls.turn = turns.id
    where turns.thread = threads.n and turns.ended_at is null and ok is null and ${condition})`;
}

/**
 * The workflows that should be making progress, and for which no other live process has a call under way. `position`
 * changes whenever one does get further.
 */
export function listMoving({ db, now }: Reading, process: string) {
  const others = sql`(select process from leases where is_expired = 0 and process <> ${process})`;
  return db
    .selectFrom('threads')
    .leftJoin('turns as turn', (join) => join.onRef('turn.thread', '=', 'n').on('turn.ended_at', 'is', null))
    .select(['workflow_id', sql<string | null>`turn.id || '/' || turn.step || '/' || turn.attempt`.as('position')])
    .where('n', 'in', withTurns(db))
    .where('opened', '=', 1)
    .where('n', 'not in', heldThreads(db))
    .where('n', 'not in', db.selectFrom('jobs').select('thread').where('status', '=', 'queued'))
    .where(sql<boolean>`(turn.process is null or turn.process not in ${others})`)
    .where(
      sql<boolean>`(not ${hasOpenCall()} or ${hasOpenCall(
        sql`(wake_at <= ${now} or (is_parked = 0 and (calls.process is null or calls.process not in ${others})))`,
      )})`,
    )
    .execute();
}

/**
 * Whether a script must go on running for its agents. Work that it did not start itself (`ownIds` are the chats and
 * jobs that it did) is left to a server that hosts the same agent, if there is one. Work that waits for a person holds no script.
 */
export async function hasWorkFor(
  reading: Reading,
  process: string,
  agents: string[],
  ownIds: Set<string>,
): Promise<boolean> {
  if (agents.length === 0) return false;
  const busy = await threadsInTurn(reading.db)
    .select(
      sql<boolean>`not ${hasOpenCall()} or ${hasOpenCall(sql`(is_parked = 0 or wake_at < ${reading.now + SOON_MS})`)}`.as(
        'isMoving',
      ),
    )
    .select(hasOpenCall(sql`calls.waiting is not null`).as('isAsleep'))
    .select((eb) =>
      eb.selectFrom('threads as parent').select('parent.id').whereRef('parent.n', '=', 'threads.chat').as('chatId'),
    )
    .where('agent', 'in', agents)
    .where((eb) => eb('owner', 'is', null).or('owner', '=', process))
    .execute();
  const servers = await liveHosts(reading).select('agent').where('stays', '=', 1).execute();
  return busy.some((thread) =>
    thread.process === process || ownIds.has(thread.chatId ?? thread.id)
      ? thread.isMoving || thread.isAsleep
      : thread.isMoving && !servers.some(({ agent }) => agent === thread.agent),
  );
}
