/** Ends requests that get no reply: by cancellation, or when their time is up. */
import { EvercrewError } from '../../protocol/errors.ts';
import { isFinal } from '../../protocol/job.ts';
import type { Failure } from '../../protocol/swarm.ts';
import type { RequestProgress } from '../../protocol/temporal.ts';
import { unpack } from '../../store/packed.ts';
import { jobStateOf, threadByNumber } from '../../store/rows.ts';
import type { Db, Reading, Tx } from '../../store/store.ts';
import type { Row, Thread } from '../../store/tables.ts';
import { cancelJob } from '../jobs/jobs.ts';
import { type Message, postToAll } from '../mail/mail.ts';
import { progressOf, requestOf, settle, withdrawMail } from '../transitions/settle-request.ts';
import { abortTurns } from '../turns/turns.ts';

const CANCELLED = { error: 'The request was cancelled.', code: 'CANCELLED' };
const MAX_EXPIRED_AT_ONCE = 200;

export async function cancelRequest(tx: Tx, request: Thread): Promise<void> {
  const { status } = await requestOf(tx.db, request.n);
  if (status === 'completed' || status === 'failed') {
    throw new EvercrewError('CONFLICT', `Task "${request.id}" cannot be cancelled: it has ${status}.`);
  }
  await abortRequest(tx, request, 'cancelled');
}

/** Settles a request, and ends all that was being done for it: a job, a model call, further requests. */
export async function abortRequest(
  tx: Tx,
  request: Thread,
  status: 'failed' | 'cancelled',
  failure: Failure = CANCELLED,
) {
  const { db, reach } = tx;
  reach.lockAll();
  const settled = await settle(tx, request.n, { status, failure });
  if (!settled) return;
  await abortTurns(tx, request, { status: 'stopped' });
  const job = await threadByNumber(db, settled.job);
  if (job && !isFinal((await jobStateOf(db, job.n)).status)) await cancelJob(tx, job);
  const caused = db
    .selectFrom('requests')
    .select('thread')
    .where('parent', '=', request.n)
    .where('ended_at', 'is', null);
  await abortAll(tx, await caused.execute(), 'cancelled');
}

export async function abortAll(
  tx: Tx,
  requests: { thread: number }[],
  status: 'failed' | 'cancelled',
  failure?: Failure,
): Promise<void> {
  for (const { thread } of requests) {
    const request = await threadByNumber(tx.db, thread);
    if (request) await abortRequest(tx, request, status, failure);
  }
}

/** Open requests of hosted agents whose turn has ended. The turn's own process cancels them, unless it has died. */
export function orphanedRequests(db: Db): Promise<{ thread: number }[]> {
  const running = db.selectFrom('turns').select('id').where('turns.ended_at', 'is', null);
  const open = db.selectFrom('requests').select('thread').where('requests.ended_at', 'is', null);
  return open.where('turn', 'is not', null).where('turn', 'not in', running).execute();
}

export async function cancelOrphans(tx: Tx): Promise<void> {
  await abortAll(tx, await orphanedRequests(tx.db), 'cancelled');
}

/** Requests that are due while they are held in the backlog, where no workflow runs their timers. */
export function dueInBacklog({ db, now }: Reading): Promise<{ thread: number; due_at: number }[]> {
  const held = db.selectFrom('backlog').innerJoin('requests', 'requests.thread', 'backlog.thread');
  return held
    .select(['requests.thread', 'due_at'])
    .where('is_chat', '=', 0)
    .where('ended_at', 'is', null)
    .where('due_at', '<=', now)
    .limit(MAX_EXPIRED_AT_ONCE)
    .execute();
}

export async function expireHeldRequests(tx: Tx): Promise<void> {
  for (const { thread, due_at } of await dueInBacklog(tx))
    await expireRequest(tx, (await threadByNumber(tx.db, thread)) as Thread, due_at);
}

/** Moves a request past the moment `dueAt`: into a pause, into its next attempt, or to its failure. */
export async function expireRequest(tx: Tx, thread: Thread, dueAt: number): Promise<RequestProgress> {
  const request = await requestOf(tx.db, thread.n);
  if (request.status !== 'running' || request.due_at !== dueAt) return progressOf(request);

  const { timeoutMs, retries = 0, retryDelayMs = 0 } = unpack(request.terms);
  const update = tx.db.updateTable('requests').where('thread', '=', thread.n);
  const dueIn = (ms: number) => Math.max(tx.now, dueAt) + ms;
  if (request.attempt > retries) {
    const attempts = retries > 0 ? ` in any of ${retries + 1} attempts` : '';
    const error = `"${unpack(request.target).name}" did not answer within ${timeoutMs} ms${attempts}.`;
    await abortRequest(tx, thread, 'failed', { error, code: 'TIMEOUT' });
  } else if (retryDelayMs > 0 && !request.is_pausing) {
    await update.set({ is_pausing: 1, due_at: dueIn(retryDelayMs) }).execute();
  } else {
    await update.set({ is_pausing: 0, attempt: request.attempt + 1, due_at: dueIn(timeoutMs) }).execute();
    await resendMail(tx, request);
  }
  return progressOf(await requestOf(tx.db, thread.n));
}

/** A hosted job or a model call has no mail: it is still under way, and just gets more time. */
async function resendMail(tx: Tx, { thread, attempt, chain }: Row<'requests'>): Promise<void> {
  const letter = await tx.db
    .selectFrom('letters')
    .select('frame')
    .where('request', '=', thread)
    .orderBy('seq', 'desc')
    .limit(1)
    .executeTakeFirst();
  if (!letter) return;
  const message = unpack(letter.frame) as Message;
  await postToAll(
    tx,
    { message, chain: unpack(chain), request: thread, attempt: attempt + 1 },
    await withdrawMail(tx, thread),
  );
}
