import type { Caller } from '../../protocol/caller.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import { isFinal, shorten } from '../../protocol/job.ts';
import { describeLimit } from '../../protocol/limits.ts';
import { jobStateOf } from '../../store/rows.ts';
import type { Tx } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import { assertRepeat, fingerprintOf } from '../threads/ids.ts';
import { findPosted, post } from '../threads/inbox.ts';
import { changeJob } from '../transitions/change-job.ts';
import { countUnreadSteers } from '../turns/unread-steers.ts';
import { assertMayInstruct } from '../users/access.ts';
import { countAdmission } from '../users/limits.ts';
import { answerJob } from './jobs.ts';

/** Gives a job an instruction to read before its next model call. It answers no question, and decides no approval. */
export async function steerJob(tx: Tx, job: Thread, request: { text: string; id?: string; caller?: Caller }) {
  const { db } = tx;
  const { text, id, caller } = request;
  if (caller) assertMayInstruct(caller, job);
  const key = id === undefined ? undefined : `steer/${id}`;
  const fingerprint = fingerprintOf({ job: job.n, text });
  const found = key && (await findPosted(db, key));
  if (found && id) return assertRepeat('steer', id, found, fingerprint);

  const { status } = await jobStateOf(db, job.n);
  if (isFinal(status)) throw new EvercrewError('CONFLICT', `Job "${job.id}" cannot be steered: it is ${status}.`);
  if ((await countUnreadSteers(db, job.n)) >= tx.limits.maxWaitingMessages) {
    const limit = describeLimit(tx.limits, 'maxWaitingMessages');
    throw new EvercrewError('TOO_MANY', `Job "${job.id}" has as many unread steers as it may: ${limit}.`);
  }
  if (caller) await countAdmission(tx, job);
  const change = { kind: 'steer', at: tx.now, text } as const;
  const seq = await post(tx, job.n, shorten(change), { key, fingerprint, text });
  await db.insertInto('steers').values({ thread: job.n, seq }).execute();
  await changeJob(tx, job, change);
}

/** For a caller that has only one kind of message: it answers the job's open question, or else steers the job. */
export async function tellJob(
  tx: Tx,
  caller: Caller,
  job: Thread,
  message: { id: string; text: string; files: string[] },
) {
  const { id, text, files } = message;
  for (const kind of ['answer', 'steer']) if (await findPosted(tx.db, `${kind}/${id}`)) return;
  const { status, pendingQuestion } = await jobStateOf(tx.db, job.n);
  if (pendingQuestion) return answerJob(tx, job, { id, answer: text, files, caller });
  if (files.length > 0 && !isFinal(status))
    throw new EvercrewError('CONFLICT', `Job "${job.id}" can be given files only with the answer to a question.`);
  await steerJob(tx, job, { id, text, caller });
}
