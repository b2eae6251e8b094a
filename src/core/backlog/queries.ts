import { sql } from 'kysely';
import type { BacklogInfo } from '../../protocol/views.ts';
import { COUNT, IS_HELD, IS_PENDING, IS_RELEASED, threadByNumber } from '../../store/rows.ts';
import type { Db, Reading } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';

/** A chat that has a turn to finish first is not kept waiting by the backlog. */
const IS_READY = sql<boolean>`(is_chat = 0 or not (
  exists (select 1 from turns where turns.thread = backlog.thread and ended_at is null)
  or exists (select 1 from inbox where inbox.thread = backlog.thread and pending = 1 and kind = 'message' and ${IS_RELEASED})))`;

/** Work for an agent that no process defines would only take the places of work that can be done. */
const IS_HOSTED = sql<boolean>`(threads.kind = 'run' or exists (
  select 1 from hosts join leases on leases.process = hosts.process where hosts.agent = threads.agent and is_expired = 0))`;

/** The threads that lack a workflow or a turn only because they are held. */
export function heldThreads(db: Db) {
  return db.selectFrom('backlog').select('thread').where(IS_READY);
}

function waitingForCapacity(db: Db) {
  return heldThreads(db).innerJoin('threads', 'n', 'backlog.thread').where(IS_HOSTED);
}

export async function isInBacklog(db: Db, ...threads: number[]): Promise<boolean> {
  return (await heldThreads(db).where('thread', 'in', threads).executeTakeFirst()) !== undefined;
}

export async function hasHeldWork(db: Db): Promise<boolean> {
  return (await db.selectFrom('backlog').select('thread').limit(1).executeTakeFirst()) !== undefined;
}

export async function firstHeldRow(db: Db, chat: number): Promise<number | undefined> {
  const held = db.selectFrom('inbox').select('seq').where('thread', '=', chat).where(IS_HELD);
  return (await held.orderBy('seq').limit(1).executeTakeFirst())?.seq;
}

export interface Lane {
  isChat: boolean;
  /** The user who was served last. */
  user?: string;
}

/** The thread that has waited longest among those of the next user. Users follow one another in the order of their ids. */
export async function nextInLane(
  db: Db,
  { isChat, user }: Lane,
  except: { threads: number[]; agents: string[] },
): Promise<Thread | undefined> {
  const lane = waitingForCapacity(db)
    .where('is_chat', '=', isChat ? 1 : 0)
    .where('thread', 'not in', [0, ...except.threads])
    .where('agent', 'not in', ['', ...except.agents])
    .orderBy('user_key')
    .orderBy('queued_at')
    .orderBy('thread')
    .limit(1);
  const later = user === undefined ? undefined : await lane.where('user_key', '>', user).executeTakeFirst();
  return threadByNumber(db, (later ?? (await lane.executeTakeFirst()))?.thread ?? null);
}

export async function describeBacklog(reading: Reading, limit: number): Promise<BacklogInfo> {
  const { count } = await reading.db.selectFrom('inbox').select(COUNT).where(IS_PENDING).executeTakeFirstOrThrow();
  return { waiting: count, limit, ...(await describeHeld(reading)) };
}

export async function describeHeld({ db, now }: Reading): Promise<Pick<BacklogInfo, 'held' | 'ageMs'>> {
  const { count, since } = await waitingForCapacity(db)
    .clearSelect()
    .select([COUNT, sql<number | null>`min(since)`.as('since')])
    .executeTakeFirstOrThrow();
  return { held: count, ageMs: Math.max(0, now - (since ?? now)) };
}
