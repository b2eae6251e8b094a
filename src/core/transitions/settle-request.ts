/** Settles a request: records its one outcome, and passes that on to whoever waits for it. */

import type { JobState } from '../../protocol/job.ts';
import { asText, type Json } from '../../protocol/json.ts';
import { type Failure, type Frame, resultOf } from '../../protocol/swarm.ts';
import type { RequestProgress } from '../../protocol/temporal.ts';
import { cut } from '../../protocol/text.ts';
import type { Answering, LlmParams } from '../../store/mail-tables.ts';
import { pack, packOptional, unpack } from '../../store/packed.ts';
import { AGENT_EVENTS } from '../../store/scope.ts';
import type { Db, Tx } from '../../store/store.ts';
import type { Row, Thread } from '../../store/tables.ts';
import { usageOf } from '../../store/usage.ts';
import { finishMail, postToAll } from '../mail/mail.ts';
import { generateId } from '../threads/ids.ts';
import { post } from '../threads/inbox.ts';
import { productsOf } from './job-products.ts';
import { reportToParent } from './notify-runs.ts';

export type Outcome = { status: 'completed'; reply: Frame } | { status: 'failed' | 'cancelled'; failure: Failure };

export function requestOf(db: Db, thread: number): Promise<Row<'requests'>> {
  return db.selectFrom('requests').selectAll().where('thread', '=', thread).executeTakeFirstOrThrow();
}

export async function llmParamsOf(db: Db, thread: number): Promise<LlmParams> {
  return unpack((await requestOf(db, thread)).params) as LlmParams;
}

/** Only the first outcome counts. Returns the request, or nothing if it was already settled. */
export async function settle(tx: Tx, thread: number, outcome: Outcome): Promise<Row<'requests'> | undefined> {
  await tx.reach.lock(AGENT_EVENTS);
  const request = await tx.db
    .updateTable('requests')
    .set({
      status: outcome.status,
      ended_at: tx.now,
      failure: packOptional('failure' in outcome ? outcome.failure : undefined),
      reply: 'reply' in outcome ? pack(outcome.reply) : null,
    })
    .where('thread', '=', thread)
    .where('ended_at', 'is', null)
    .returningAll()
    .executeTakeFirst();
  if (!request) return undefined;

  tx.publishFact({ kind: 'request-ended', status: outcome.status });
  if (request.job === null) await withdrawMail(tx, thread);
  await post(tx, thread, { kind: outcome.status === 'cancelled' ? 'cancel' : 'reply', ...progressOf(request) });
  tx.announce(`ended:${thread}`);
  await reportToParent(tx, thread);
  const answering = unpack(request.answer);
  if (answering?.member !== undefined) {
    const message = { sender: 'orchestrator', ...answerFor(request, answering) };
    await postToAll(tx, { message, chain: unpack(request.chain), isReply: true }, [answering.member]);
  }
  return request;
}

/** Takes a request's mail out of the mailboxes that hold it, and returns their members. */
export async function withdrawMail(tx: Tx, request: number): Promise<number[]> {
  const letters = tx.db.selectFrom('letters').select('seq').where('request', '=', request);
  const members = await finishMail(tx, (eb) => eb('letter', 'in', letters));
  for (const member of members) tx.announce(`settled:${member}`);
  return members;
}

/** The frame that tells a remote caller how its request ended. */
export function answerFor(request: Row<'requests'>, { id: requestId, form }: Answering): Frame & { id: string } {
  const head = { id: `reply-${request.thread}-${request.ended_at}`, timestamp: request.ended_at ?? undefined };
  const reply = unpack(request.reply);
  if (!reply) return { ...head, type: 'error', requestId, content: unpack(request.failure) };
  if (form === 'frame') return { ...head, ...reply, requestId };
  const result = resultOf(reply);
  const content = { result, wrapped: { result }, service: result, 'service-frame': reply }[form];
  const type = form.startsWith('service') ? 'service.response' : 'agent.response';
  return { ...head, type, requestId, content, ...(reply.sender !== undefined && { sender: reply.sender }) };
}

export function progressOf({ status, attempt, due_at: dueAt, reply, failure }: Row<'requests'>): RequestProgress {
  const text = reply ? asText((resultOf(unpack(reply)) ?? null) as Json) : unpack(failure)?.error;
  return { status, attempt, dueAt, text: text && cut(text) };
}

/** A hosted agent's answer is the end of its job. */
export async function settleByJob(tx: Tx, job: Thread, { status, result, error = '' }: JobState): Promise<void> {
  const request = await tx.db
    .selectFrom('requests')
    .select(['thread', 'target'])
    .where('job', '=', job.n)
    .executeTakeFirst();
  if (!request) return;
  const { name, type } = unpack(request.target);
  const replyType = type.endsWith('.request') ? type.replace(/request$/, 'response') : 'agent.response';
  const products = await productsOf(tx.db, job.n);
  const content = products.output === undefined ? result : products.output;
  const reply = { id: generateId('reply'), type: replyType, content, ...products, sender: name, timestamp: tx.now };
  const outcomes = {
    completed: { status: 'completed', reply },
    failed: { status: 'failed', failure: { error, code: 'AGENT_ERROR' } },
    cancelled: { status: 'cancelled', failure: { error: `The job "${job.id}" was cancelled.`, code: 'CANCELLED' } },
  } as const;
  await settle(tx, request.thread, outcomes[status as keyof typeof outcomes]);
}

/** The `llm` service's answer is the end of the request's own turn. */
export async function settleByTurn(
  tx: Tx,
  { n }: Thread,
  turn: Row<'turns'>,
  error: string | undefined,
): Promise<void> {
  if (error !== undefined)
    return void (await settle(tx, n, { status: 'failed', failure: { error, code: 'MODEL_ERROR' } }));
  const content = { text: unpack(turn.text), model: (await llmParamsOf(tx.db, n)).model, usage: usageOf(turn) };
  await settle(tx, n, { status: 'completed', reply: { type: 'service.response', content } });
}
