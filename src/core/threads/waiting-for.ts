/** Why work is not moving, where there is a reason. */

import type { JobStatus } from '../../protocol/job.ts';
import type { WaitingFor } from '../../protocol/resources.ts';
import { pack, unpack } from '../../store/packed.ts';
import { openApprovals, openCallsOf, runningTurn, threadByNumber } from '../../store/rows.ts';
import type { Db, Reading } from '../../store/store.ts';
import type { Row, Thread } from '../../store/tables.ts';
import { isOnline, liveHosts } from '../agents/queries.ts';
import { isInBacklog } from '../backlog/queries.ts';
import { hasUserSlot } from '../users/limits.ts';

/** For a chat or job that has a turn to take. `turn` is that turn, if it has begun. */
export async function waitReasonOfTurn(
  reading: Reading,
  { n, agent }: Pick<Thread, 'n' | 'agent'>,
  turn?: Row<'turns'>,
): Promise<WaitingFor | undefined> {
  const held = turn && (await approvalWaitReason(reading.db, turn.thread));
  if (held) return held;
  const parked = turn && (await parkedWaitReason(reading, turn.thread));
  if (parked) return parked;
  const host = await liveHosts(reading).select('process').where('agent', '=', agent).limit(1).executeTakeFirst();
  if (!host) return { reason: 'agent', detail: `No running process defines the agent "${agent}".` };
  return turn ? (unpack(turn.waiting) ?? peerWaitReason(reading, turn.id)) : capacityWaitReason(reading.db, n);
}

/** A job that a request will start is held as that request. */
export async function capacityWaitReason(db: Db, n: number): Promise<WaitingFor | undefined> {
  const isHeld = await isInBacklog(db, n, (await threadByNumber(db, n))?.parent ?? n);
  return isHeld ? { reason: 'capacity', detail: 'The server is busy, and starts new work in turn.' } : undefined;
}

export async function waitReasonOfJob(
  reading: Reading,
  n: number,
  job: { agent: string; status: JobStatus },
): Promise<WaitingFor | undefined> {
  switch (job.status) {
    case 'queued':
      return { reason: 'slot', detail: await slotWaitDetail(reading, n) };
    case 'waiting_for_input':
      return (await approvalWaitReason(reading.db, n)) ?? { reason: 'answer' };
    case 'running':
      return waitReasonOfTurn(reading, { n, agent: job.agent }, await runningTurn(reading.db, n));
    default:
      return undefined;
  }
}

/** For one that is running. */
export async function waitReasonOfRequest(
  reading: Reading,
  { job, target }: Pick<Row<'requests'>, 'job' | 'target'>,
): Promise<WaitingFor | undefined> {
  const { db } = reading;
  if (job !== null) {
    const row = await db.selectFrom('jobs').select(['agent', 'status']).where('thread', '=', job).executeTakeFirst();
    return row && waitReasonOfJob(reading, job, row);
  }
  const { name } = unpack(target);
  const member = await db
    .selectFrom('members')
    .select(isOnline(reading))
    .where('name', '=', pack(name))
    .executeTakeFirst();
  return member?.online === 0 ? { reason: 'agent', detail: `The agent "${name}" is not connected.` } : undefined;
}

async function slotWaitDetail(reading: Reading, n: number): Promise<string> {
  const job = await threadByNumber(reading.db, n);
  return job && !(await hasUserSlot(reading, job))
    ? 'The user has as many jobs running as they may (userLimits.runningJobs).'
    : "All of the chat's workers are busy.";
}

async function approvalWaitReason(db: Db, thread: number): Promise<WaitingFor | undefined> {
  const calls = await openApprovals(db)
    .innerJoin('calls', (join) =>
      join
        .onRef('calls.thread', '=', 'approvals.thread')
        .onRef('calls.turn', '=', 'approvals.turn')
        .onRef('calls.step', '=', 'approvals.step')
        .onRef('calls.position', '=', 'approvals.position'),
    )
    .select('name')
    .where('approvals.thread', '=', thread)
    .orderBy('n')
    .execute();
  const names = [...new Set(calls.map(({ name }) => unpack(name)))].join(', ');
  return names ? { reason: 'approval', detail: `A person must approve calling ${names}.` } : undefined;
}

/** Only if no call of the turn is running or due. */
async function parkedWaitReason({ db, now }: Reading, thread: number): Promise<WaitingFor | undefined> {
  const calls = await openCallsOf(db, thread).select(['is_parked', 'wake_at', 'waiting']).orderBy('position').execute();
  const isAsleep = calls.every(({ is_parked, wake_at }) => is_parked && (wake_at === null || wake_at > now));
  return isAsleep ? unpack(calls.find(({ waiting }) => waiting)?.waiting) : undefined;
}

async function peerWaitReason(reading: Reading, turn: number): Promise<WaitingFor | undefined> {
  const asked = reading.db.selectFrom('requests').select(['job', 'target']).where('turn', '=', turn);
  for (const request of await asked.where('ended_at', 'is', null).execute()) {
    const wait = await waitReasonOfRequest(reading, request);
    if (!wait) continue;
    const job = await threadByNumber(reading.db, request.job);
    const who = `${job ? `The job "${job.id}" of` : 'The request to'} "${unpack(request.target).name}"`;
    return { reason: 'peer', detail: `${who} waits. ${wait.detail ?? 'A person must answer its question.'}` };
  }
  return undefined;
}
