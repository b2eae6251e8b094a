/** Which chats and jobs have something left to do. */
import { sql } from 'kysely';
import { COUNT, IS_PENDING, openApprovals, UNFINISHED } from '../../store/rows.ts';
import type { Db } from '../../store/store.ts';
import { THREAD_COLUMNS } from '../../store/tables.ts';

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

/** Threads with a turn to take or finish. A job that waits for an answer has none. */
export function threadsInTurn(db: Db) {
  return db.selectFrom('threads').select(THREAD_COLUMNS).where('n', 'in', withTurns(db));
}

/** Threads that can move without a person. */
export function busyThreads(db: Db) {
  const openCalls = db
    .selectFrom('calls')
    .select(COUNT)
    .where(sql<boolean>`calls.thread = approvals.thread and calls.turn = approvals.turn and ok is null`);
  const held = openApprovals(db).select('thread').groupBy(['thread', 'turn']).having(sql`count(*)`, '=', openCalls);
  return threadsInTurn(db).where('n', 'not in', held);
}
