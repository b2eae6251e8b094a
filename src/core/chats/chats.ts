import type { Caller, Owner } from '../../protocol/caller.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import { turnIdOf } from '../../protocol/events.ts';
import type { JsonObject } from '../../protocol/json.ts';
import { describeLimit } from '../../protocol/limits.ts';
import { cut } from '../../protocol/text.ts';
import type { Attached } from '../../protocol/turn-options.ts';
import {
  countWaitingMessages,
  findThread,
  nextPending,
  noSuchThread,
  openApprovals,
  runningTurn,
  UNFINISHED,
} from '../../store/rows.ts';
import type { Tx } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import { assertRoomInBacklog } from '../backlog/back-pressure.ts';
import { markTaken } from '../backlog/backlog.ts';
import { attach, contentOf, filesToSend, type StoredFile } from '../files/files.ts';
import { emitAgentEvent } from '../threads/events.ts';
import { assertOwnRepeat, assertRepeat, fingerprintOf, generateId } from '../threads/ids.ts';
import { findPosted, post, postNewChat, postTurn } from '../threads/inbox.ts';
import { adoptUserContext, createThread, deletionQueries } from '../threads/threads.ts';
import { startQueuedJobs } from '../transitions/change-job.ts';
import { outputSpecOf } from '../turns/output.ts';
import { beginTurn, closeTurn } from '../turns/turns.ts';
import { assertMayInstruct, maySee, ownerFor } from '../users/access.ts';
import { countAdmission } from '../users/limits.ts';

export interface NewChat extends Owner {
  id?: string;
  agent: string;
  /** The process with which a throwaway chat ends. */
  process?: string;
}

export async function createChat(tx: Tx, caller: Caller, request: NewChat): Promise<Thread> {
  const { id = generateId('chat'), agent, process } = request;
  const { user, context } = ownerFor(caller, request);
  // A user's context is no part of what they sent, and may have changed by the time of a repeat.
  const fingerprint = fingerprintOf({ agent, context: request.context, owner: process });
  const found = await findThread(tx.db, 'chat', id);
  if (found) {
    assertOwnRepeat('chat', id, found, fingerprint, user);
    return found;
  }
  const chat = await createThread(tx, { kind: 'chat', id, agent, process, fingerprint, user, context });
  if (!caller.operator) await adoptUserContext(tx, chat.n, context);
  await postNewChat(tx, chat.n);
  return chat;
}

export function messageKey(chat: Thread, messageId: string): string {
  return `message/${chat.n}/${messageId}`;
}

export function messageFingerprint(text: string, files: StoredFile[], output?: JsonObject): string {
  return fingerprintOf(output || files.length > 0 ? [text, contentOf(files), output] : text);
}

/** For protocols in which a chat is made by its first message. */
export async function chatWith(tx: Tx, caller: Caller, id: string, agent: string): Promise<Thread> {
  const chat = (await findThread(tx.db, 'chat', id)) ?? (await createChat(tx, caller, { id, agent }));
  if (!maySee(caller, chat.user)) throw noSuchThread('chat', id);
  if (chat.process !== null) throw new EvercrewError('CONFLICT', `Chat "${id}" is not a durable chat.`);
  if (chat.agent !== agent)
    throw new EvercrewError('CONFLICT', `Chat "${id}" is with the agent "${chat.agent}", not "${agent}".`);
  return chat;
}

/** Returns the message's id and the number of the turn that will answer it. */
export async function admitMessage(
  tx: Tx,
  caller: Caller,
  chat: Thread,
  { id = generateId('msg'), text, ...attached }: Attached & { id?: string; text: string },
) {
  assertMayInstruct(caller, chat);
  const key = messageKey(chat, id);
  const files = await filesToSend(tx, caller, chat.user, attached.files);
  const output = outputSpecOf(attached);
  const fingerprint = messageFingerprint(text, files, output?.schema);
  const found = await findPosted(tx.db, key);
  if (found) {
    assertRepeat('message', id, found, fingerprint);
    return { id, turn: found.seq };
  }
  if ((await countWaitingMessages(tx.db, chat.n)) >= tx.limits.maxWaitingMessages) {
    const limit = describeLimit(tx.limits, 'maxWaitingMessages');
    throw new EvercrewError('TOO_MANY', `Chat "${chat.id}" has as many messages waiting as it may: ${limit}.`);
  }
  await assertRoomInBacklog(tx, chat.user);
  await countAdmission(tx, chat);
  const signedIn = caller.operator ? undefined : { context: caller.context };
  const options = (signedIn || output) && { signedIn, output };
  const turn = await postTurn(
    tx,
    chat,
    { kind: 'message', id, text: cut(text) },
    { key, fingerprint, pending: true, text, options },
  );
  await attach(tx, chat.n, files, { turn, role: 'given' });
  return { id, turn };
}

/**
 * Ends the running turn, and returns its id. Between turns the next one counts as running, so that a stop right after
 * a message never misses it.
 */
export async function stopTurn(tx: Tx, chat: Thread, request: { turnId?: string; key?: string }) {
  const key = request.key && `stop/${request.key}`;
  if (key && (await findPosted(tx.db, key))) return undefined;
  const running = await runningTurn(tx.db, chat.n);
  const seq = running?.id ?? (await nextPending(tx.db, chat.n))?.seq;
  if (seq === undefined || (request.turnId !== undefined && request.turnId !== turnIdOf(seq))) return undefined;

  const turn = running ?? (await beginTurn(tx, chat, seq));
  if (turn?.status !== 'running') return undefined;
  await closeTurn(tx, chat, turn, { status: 'stopped' });
  markTaken(tx, chat);
  await post(tx, chat.n, { kind: 'stop', turn: seq }, { key });
  return turnIdOf(seq);
}

/** Deletes a chat and its jobs. Only the agent's events for its withdrawn approvals and cancelled jobs are left. */
export async function deleteChat(tx: Tx, chat: Thread): Promise<void> {
  const { db } = tx;
  const jobs = await db
    .selectFrom('jobs')
    .innerJoin('threads', 'n', 'thread')
    .select(['n', 'id', 'status'])
    .where('jobs.chat', '=', chat.n)
    .orderBy('n')
    .execute();
  const approvals = await openApprovals(db)
    .innerJoin('threads', 'threads.n', 'thread')
    .select(['approvals.id as approvalId', 'threads.id', 'kind'])
    .where((eb) => eb('threads.n', '=', chat.n).or('chat', '=', chat.n))
    .orderBy('approvals.n')
    .execute();
  for (const query of deletionQueries(db, { threads: [chat.n] })) await db.executeQuery(query);
  for (const { n } of [chat, ...jobs]) tx.announce(`events:${n}`, `ended:${n}`);
  tx.announce('erasures');
  await startQueuedJobs(tx, { ...chat, chat: null });

  // Only the program that made a throwaway chat may see its jobs, and these events would reach every program.
  if (chat.process !== null) return;
  const source = { agent: chat.agent, user: chat.user, chatId: chat.id };
  for (const { approvalId, id, kind } of approvals) {
    const data = { approvalId, approved: false, withdrawn: true, jobId: kind === 'job' ? id : undefined } as const;
    await emitAgentEvent(tx, source, { name: 'ApprovalResolved', data });
  }
  for (const { id: jobId } of jobs.filter((job) => UNFINISHED.includes(job.status))) {
    await emitAgentEvent(tx, source, { name: 'WorkerCancelled', data: { jobId } });
    await emitAgentEvent(tx, source, { name: 'WorkerStatusChanged', data: { jobId, status: 'cancelled' } });
  }
}
