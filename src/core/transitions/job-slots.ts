/** A running job that is not parked takes a slot of its chat (`maxWorkers`) and one of its user (`userLimits.runningJobs`). */

import { countJobsInSlots, isInGroup, JOB_ACCOUNT, threadByNumber } from '../../store/rows.ts';
import { AGENT_EVENTS } from '../../store/scope.ts';
import type { Reading, Tx } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import type { Account } from '../users/limits.ts';
import { accountKey, hasUserSlot } from '../users/limits.ts';

/** Where a job runs. */
export type Slots = Pick<Thread, 'chat'> & Account;

/** The status of a new job. */
export async function runningOrQueued(tx: Tx, slots: Slots, isNested = false): Promise<'running' | 'queued'> {
  if (slots.user !== null) await tx.reach.lock(AGENT_EVENTS);
  const hasRoom = (await hasChatSlot(tx, slots.chat)) && (isNested || (await hasUserSlot(tx, slots)));
  return hasRoom ? 'running' : 'queued';
}

/** The status of a job that no longer waits. */
export async function statusOnResuming(tx: Tx, job: Thread): Promise<'running' | 'queued'> {
  const row = tx.db.selectFrom('jobs').select('is_nested').where('thread', '=', job.n);
  return runningOrQueued(tx, job, (await row.executeTakeFirstOrThrow()).is_nested === 1);
}

/** The first job that waits for one of these slots, and can now have all that it needs. */
export async function nextJobToStart(reading: Reading, slots: Slots): Promise<Thread | undefined> {
  const { db } = reading;
  const queued = db.selectFrom('jobs').select('thread').where('status', '=', 'queued');
  const ofChat = slots.chat !== null && (await hasChatSlot(reading, slots.chat)) && { chat: slots.chat };
  const ofUser = slots.user !== null && (await hasUserSlot(reading, slots)) && accountKey(slots);
  const queues = [ofChat, ofUser].filter((queue) => queue !== false);
  if (queues.length === 0) return undefined;
  let candidates = queued.where((eb) => eb.or(queues.map(isInGroup)));
  for (;;) {
    const next = await candidates.orderBy('started', 'desc').orderBy('thread').limit(1).executeTakeFirst();
    const job = await threadByNumber(db, next?.thread ?? null);
    if (!job) return undefined;
    if (!(await hasUserSlot(reading, job))) candidates = candidates.where(JOB_ACCOUNT, '<>', accountKey(job).account);
    else if (await hasChatSlot(reading, job.chat)) return job;
    else candidates = candidates.where((eb) => eb('chat', 'is', null).or('chat', '<>', job.chat));
  }
}

/** Every place in which a job is queued; with `agent`, only that agent's. */
export function slotsWithQueues({ db }: Reading, agent?: string): Promise<Slots[]> {
  const queued = db.selectFrom('jobs').where('status', '=', 'queued');
  const chosen = agent === undefined ? queued : queued.where(JOB_ACCOUNT, '=', agent);
  return chosen.select(['chat', 'user_id as user', 'agent', 'lead']).distinct().execute();
}

async function hasChatSlot({ db }: Reading, chat: number | null): Promise<boolean> {
  if (chat === null) return true;
  const { max_workers } = await db
    .selectFrom('threads')
    .innerJoin('agents', 'agents.id', 'threads.agent')
    .select('max_workers')
    .where('n', '=', chat)
    .executeTakeFirstOrThrow();
  return (await countJobsInSlots(db, { chat })) < max_workers;
}
