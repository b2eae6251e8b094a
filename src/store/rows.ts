/** Finds single rows. Conditions that a partial index must match are literals: a parameter would not use it. */

import { sql } from 'kysely';
import type { Owner } from '../protocol/caller.ts';
import { EvercrewError } from '../protocol/errors.ts';
import type { JobState, JobStatus } from '../protocol/job.ts';
import type { Json } from '../protocol/json.ts';
import { cut } from '../protocol/text.ts';
import { unpack } from './packed.ts';
import { preparedFirst, preparedOne } from './prepared.ts';
import type { Db } from './store.ts';
import { type Row, streamOf, THREAD_COLUMNS, type Thread } from './tables.ts';

/** The `sent` of an inbox row that waits in the backlog. */
export const HELD = 2;

export const IS_PENDING = sql<boolean>`pending = 1`;
export const IS_UNSENT = sql<boolean>`sent = 0`;
export const IS_HELD = sql<boolean>`sent = ${sql.lit(HELD)}`;
export const IS_RELEASED = sql<boolean>`sent <> ${sql.lit(HELD)}`;
export const IS_UNOPENED = sql<boolean>`opened = 0`;
export const UNFINISHED: JobStatus[] = ['queued', 'running', 'waiting_for_input'];

const threads = (db: Db) => db.selectFrom('threads').select(THREAD_COLUMNS);

export const findThread = preparedFirst((db, kind: Thread['kind'], id: string) =>
  threads(db).where('kind', '=', kind).where('id', '=', id),
);

export async function getThread(db: Db, kind: Thread['kind'], id: string): Promise<Thread> {
  const thread = await findThread(db, kind, id);
  if (!thread) throw noSuchThread(kind, id);
  return thread;
}

export function noSuchThread(kind: Thread['kind'], id: string): EvercrewError {
  return new EvercrewError(
    'NOT_FOUND',
    `There is no ${kind === 'request' ? 'task' : kind} ${JSON.stringify(cut(id, 200))}.`,
  );
}

const findByNumber = preparedFirst((db, n: number) => threads(db).where('n', '=', n));

export async function threadByNumber(db: Db, n: number | null): Promise<Thread | undefined> {
  return n === null ? undefined : findByNumber(db, n);
}

export const threadOfWorkflow = preparedFirst((db, id: string) => threads(db).where('workflow_id', '=', id));

const packedContext = preparedFirst((db, n: number) => db.selectFrom('threads').select('context').where('n', '=', n));

export async function contextOf(db: Db, thread: number) {
  return unpack((await packedContext(db, thread))?.context);
}

/** What the work that a thread starts inherits from it. */
export async function ownerOf(db: Db, { n, user }: Thread): Promise<Owner> {
  return { user: user ?? undefined, context: await contextOf(db, n) };
}

export async function planOf(db: Db, chat: number) {
  const row = await db.selectFrom('threads').select('plan').where('n', '=', chat).executeTakeFirst();
  return unpack(row?.plan) ?? {};
}

export async function jobStateOf(db: Db, thread: number): Promise<JobState> {
  const row = await db.selectFrom('jobs').select('state').where('thread', '=', thread).executeTakeFirstOrThrow();
  return unpack(row.state);
}

const jobStatus = preparedFirst((db, thread: number) =>
  db.selectFrom('jobs').select('status').where('thread', '=', thread),
);

export async function jobStatusOf(db: Db, thread: number) {
  return (await jobStatus(db, thread))?.status;
}

/** The agent toward whose `userLimits` a row of `jobs` counts. */
export const JOB_ACCOUNT = sql<string>`coalesce(lead, agent)`;

/** The jobs of one chat, or those that count toward one user's limits with one agent. */
export type JobGroup = { chat: number } | { user: string | null; account: string };

export function isInGroup(group: JobGroup) {
  return 'chat' in group
    ? sql<boolean>`chat = ${group.chat}`
    : sql<boolean>`(user_id = ${group.user} and ${JOB_ACCOUNT} = ${group.account})`;
}

export async function countJobs(db: Db, group: JobGroup, status: JobStatus): Promise<number> {
  const jobs = db.selectFrom('jobs').where(isInGroup(group)).where('status', '=', status);
  return (await jobs.select(COUNT).executeTakeFirstOrThrow()).count;
}

export async function countJobsInSlots(db: Db, group: JobGroup): Promise<number> {
  const jobs = db.selectFrom('jobs').where(isInGroup(group)).where(sql<boolean>`status = 'running' and is_parked = 0`);
  return (await jobs.select(COUNT).executeTakeFirstOrThrow()).count;
}

export const findTurn = preparedFirst((db, turn: number) => db.selectFrom('turns').selectAll().where('id', '=', turn));

export const runningTurn = preparedFirst((db, thread: number) =>
  db.selectFrom('turns').selectAll().where('thread', '=', thread).where('ended_at', 'is', null),
);

const turnStatus = preparedFirst((db, turn: number) => db.selectFrom('turns').select('status').where('id', '=', turn));

export async function isRunning(db: Db, turn: number): Promise<boolean> {
  return (await turnStatus(db, turn))?.status === 'running';
}

/** The inbox rows that wait for a turn, oldest first. */
export function pendingRows(db: Db, thread: number) {
  return db
    .selectFrom('inbox')
    .select(['seq', 'kind', 'sent'])
    .where('thread', '=', thread)
    .where(IS_PENDING)
    .orderBy('seq');
}

export const nextPending = preparedFirst((db, thread: number) => pendingRows(db, thread).limit(1));

export type CallKey = Pick<Row<'calls'>, 'thread' | 'turn' | 'step' | 'position'>;

export const findCall = preparedFirst((db, { thread, turn, step, position }: CallKey) =>
  db
    .selectFrom('calls')
    .selectAll()
    .where((eb) => eb.and({ thread, turn, step, position })),
);

/** How often a call has been cut off by a crash or a shutdown, since it began or was last parked. */
export function timesCutOff({ starts, throws, uncounted_starts }: Row<'calls'>): number {
  return starts - throws - uncounted_starts;
}

/** The number of a call's next run. Waking starts no new attempt. */
export function attemptOf(call: Row<'calls'>): number {
  return call.starts - call.uncounted_starts + 1;
}

/** The calls of a thread's running turn that have no result. */
export function openCallsOf(db: Db, thread: number) {
  const turn = db.selectFrom('turns').select('id').where('thread', '=', thread).where('ended_at', 'is', null);
  return db.selectFrom('calls').where('thread', '=', thread).where('turn', '=', turn).where('ok', 'is', null);
}

export const LAST_NOTIFICATION = sql<number>`(select coalesce(max(n), 0) from notifications)`;

/** Over all of a thread's turns. */
export function spentBy(db: Db, thread: number) {
  const total = <Name extends keyof Row<'turns'>>(name: Name) =>
    sql<number>`cast(coalesce(sum(${sql.ref(name)}), 0) as bigint)`.as(name);
  return db
    .selectFrom('turns')
    .select([total('step'), total('input_tokens'), total('output_tokens'), total('cost_nano_usd'), total('running_ms')])
    .where('thread', '=', thread)
    .executeTakeFirstOrThrow();
}

export function openApprovals(db: Db) {
  return db.selectFrom('approvals').where('decided_at', 'is', null);
}

export async function lastEventOf(db: Db, thread: Pick<Thread, 'kind' | 'n'>): Promise<number> {
  const events = db.selectFrom('events').select('id').where(streamOf(thread), '=', thread.n);
  return (await events.orderBy('id', 'desc').limit(1).executeTakeFirst())?.id ?? 0;
}

const waitingMessages = preparedOne((db, chat: number) =>
  db.selectFrom('inbox').select(COUNT).where('thread', '=', chat).where(IS_PENDING).where('kind', '=', 'message'),
);

export async function countWaitingMessages(db: Db, chat: number): Promise<number> {
  return (await waitingMessages(db, chat)).count;
}

export const COUNT = sql<number>`count(*)`.as('count');

export interface CallResult {
  ok: boolean;
  result: Json;
}

export function resultOf(call: Row<'calls'>): CallResult | undefined {
  return call.ok === null ? undefined : { ok: call.ok === 1, result: unpack(call.result) ?? null };
}
