import type { Insertable } from 'kysely';
import { GrowingText } from '../../common/shared-text.ts';
import { turnIdOf } from '../../protocol/events.ts';
import { type JobChange, shorten } from '../../protocol/job.ts';
import type { Json, JsonObject } from '../../protocol/json.ts';
import { type ReplyParts, reasoningIn } from '../../protocol/parts.ts';
import { refs } from '../../protocol/refs.ts';
import type { Usage, WaitingFor } from '../../protocol/resources.ts';
import { readVerdict } from '../../protocol/tags.ts';
import type { TurnPosition } from '../../protocol/temporal.ts';
import { joinTexts } from '../../protocol/text.ts';
import type { Draft } from '../../store/drafts.ts';
import { pack, packOptional, unpack } from '../../store/packed.ts';
import { prepared, preparedFirst, preparedOne } from '../../store/prepared.ts';
import { findTurn, LAST_NOTIFICATION } from '../../store/rows.ts';
import type { Db, Tx } from '../../store/store.ts';
import type { OverflowState, Rejection, Row, Tables, Thread } from '../../store/tables.ts';
import { usageRow } from '../../store/usage.ts';
import { clipArguments } from '../context/clip.ts';
import { MAX_VALUE_CHARS } from '../context/window.ts';
import { emitOwnEvent } from '../threads/events.ts';
import { generateId } from '../threads/ids.ts';
import { inlineOrPreview } from '../threads/values.ts';
import { changeJob } from '../transitions/change-job.ts';
import { settleByTurn } from '../transitions/settle-request.ts';
import { recordUsage } from './budget.ts';
import { failure, recordResult } from './calls.ts';
import { dropDraft, ownTurn } from './drafts.ts';
import { closeTurn, type Ending } from './turns.ts';
import { countUnreadSteers, markSteersRead } from './unread-steers.ts';

export interface StepReply {
  text: string;
  calls: StepCall[];
  usage: Usage;
  model: string;
  extra?: JsonObject;
  parts?: ReplyParts;
  reasoning?: string;
  isFiltered?: boolean;
  /** Although the reply has no calls, the turn goes on. */
  isAskedAgain?: boolean;
  /** The checked value that the reply holds, or why it was refused. */
  output?: Json;
  rejection?: Rejection;
  /** Why the turn fails with this reply. */
  error?: string;
  startedAt: number;
  /** How many input tokens the request was thought to have. */
  estimate: number;
  /** The last of the steers that the request ended with. */
  lastSteer?: number;
}

export interface StepCall {
  id?: string;
  name: string;
  /** The text as the model wrote it, where that is not a JSON object. */
  arguments: Json;
  extra?: JsonObject;
  inOrder: boolean;
  /** Why the call must not run. */
  refusal?: string;
}

const MAX_BIAS_TOKENS = 2 ** 31 - 1;
const USABLE_CALL_ID = /^[\x21-\x7e]{1,256}$/;

const setAttempt = prepared((db, turn: number, attempt: number, process: string) =>
  db.updateTable('turns').set({ attempt, process }).where('id', '=', turn),
);

/** Makes this attempt the one whose text readers follow. Other processes leave the call to `process`. */
export async function beginAttempt(tx: Tx, turn: Row<'turns'>, process: string): Promise<Draft> {
  const attempt = turn.attempt + 1;
  await setAttempt(tx.db, turn.id, attempt, process);
  if (turn.attempt > 0 && (await dropDraft(tx, turn.id))) tx.announce(`events:${turn.thread}`);
  return { turn: turn.id, step: turn.step, attempt, text: new GrowingText(), thinking: new GrowingText() };
}

/** Says why the turn waits, or that it no longer does. */
export async function noteWaiting(
  tx: Tx,
  thread: Thread,
  draft: Draft,
  waiting: WaitingFor | undefined,
): Promise<void> {
  const { numUpdatedRows } = await ownTurn(tx, draft)
    .set({ waiting: packOptional(waiting) })
    .executeTakeFirstOrThrow();
  if (numUpdatedRows === 0n || !waiting) return;
  await emitOwnEvent(tx, thread, { name: 'waiting', data: { turnId: turnIdOf(draft.turn), ...waiting } });
}

export async function recordOverflow(tx: Tx, draft: Draft, overflowState: OverflowState): Promise<void> {
  await ownTurn(tx, draft)
    .set({ squeeze: pack(overflowState), failures: 0, waiting: null })
    .execute();
}

/** Drops a failed attempt's text, and says until when the turn waits. */
export async function recordFailure(tx: Tx, thread: Thread, draft: Draft, waiting: WaitingFor): Promise<void> {
  await noteWaiting(tx, thread, draft, waiting);
  const { numUpdatedRows } = await ownTurn(tx, draft)
    .set((eb) => ({ failures: eb('failures', '+', 1), attempt: draft.attempt + 1 }))
    .executeTakeFirstOrThrow();
  if (numUpdatedRows > 0n) await dropDraft(tx, draft.turn);
}

const insertStep = prepared((db, row: Insertable<Tables['steps']>) => db.insertInto('steps').values(row));

const advanceTurn = preparedOne((db, id: number, changes: Pick<Row<'turns'>, 'step' | 'squeeze' | 'text'>) =>
  db
    .updateTable('turns')
    .set({ ...changes, process: null, failures: 0, waiting: null })
    .where('id', '=', id)
    .returningAll(),
);

const setTokenBias = prepared((db, n: number, bias: number) =>
  db.updateTable('threads').set({ token_bias: bias }).where('n', '=', n).where('token_bias', '<>', bias),
);

const insertCall = prepared((db, row: Insertable<Tables['calls']>) =>
  db.insertInto('calls').values({ ...row, notified: LAST_NOTIFICATION }),
);

/**
 * Records a model's reply, unless another attempt was first or the turn has ended. One with no calls ends the turn,
 * unless the model is to be asked again or a steer has arrived that it has not read.
 */
export async function recordStep(tx: Tx, thread: Thread, { turn: id, step }: TurnPosition, reply: StepReply) {
  const { db, now } = tx;
  const before = await findTurn(db, id);
  if (before?.status !== 'running' || before.step !== step) return;

  const key = { thread: thread.n, turn: id, step };
  const text = joinTexts(unpack(before.text), reply.text);
  const overflowState = unpack(before.squeeze);
  await insertStep(db, {
    ...key,
    started_at: reply.startedAt,
    ended_at: now,
    ...usageRow(reply.usage),
    model: pack(reply.model),
    parts: packOptional(reply.parts),
    reasoning: reasoningIn(reply.parts) ? null : packOptional(reply.reasoning || undefined),
    is_filtered: reply.isFiltered ? 1 : 0,
    rejection: packOptional(reply.rejection),
    extra: packOptional(reply.extra),
    text: pack(reply.text),
  });
  await recordUsage(tx, id, reply.startedAt, reply);
  const turn = await advanceTurn(db, id, {
    step: step + 1,
    squeeze: overflowState?.isGuess === false ? pack({ ...overflowState, refusals: 0, due: undefined }) : null,
    text: pack(text),
  });
  await dropDraft(tx, id);
  const bias = Math.min(Math.max(0, reply.usage.inputTokens - reply.estimate), MAX_BIAS_TOKENS);
  await setTokenBias(db, thread.n, bias);
  if (reply.lastSteer !== undefined) await markSteersRead(tx, key, reply.lastSteer);

  // Another process may be waiting for this reply, and one that is asked again has no event.
  tx.announce(`events:${thread.n}`);

  if (reply.calls.length === 0) {
    if (reply.isAskedAgain || (thread.kind === 'job' && (await countUnreadSteers(db, thread.n)) > 0)) return;
    const { error } = reply;
    const output = packOptional(reply.output);
    if (output !== null) await db.updateTable('turns').set({ output }).where('id', '=', id).execute();
    return endTurn(
      tx,
      thread,
      { ...turn, output },
      error ? { status: 'failed', error } : { status: 'completed' },
      reply.text,
    );
  }
  for (const [position, call] of reply.calls.entries()) {
    const callId = await freeCallId(db, thread.n, call.id);
    const whole = pack(call.arguments);
    const argumentsRef = refs.arguments(id, step, position);
    await insertCall(db, {
      ...key,
      position,
      call_id: callId,
      name: pack(call.name),
      in_order: call.inOrder ? 1 : 0,
      extra: packOptional(call.extra),
      arguments_head:
        whole.length > MAX_VALUE_CHARS ? pack(clipArguments(call.arguments, MAX_VALUE_CHARS, argumentsRef)) : null,
      arguments: whole,
    });
    const { value, ref } = inlineOrPreview(call.arguments, argumentsRef);
    await emitOwnEvent(tx, thread, {
      name: 'toolCall',
      data: { turnId: turnIdOf(id), callId, name: call.name, arguments: value, ref, textLength: text.length },
    });
    if (call.refusal) await recordResult(tx, thread, { ...key, position }, failure(call.refusal));
  }
}

/** Ends a running turn. For a job or a request, it also applies the turn's outcome to that job or request. */
export async function endTurn(tx: Tx, thread: Thread, turn: Row<'turns'>, ending: Ending, lastReply = '') {
  await closeTurn(tx, thread, turn, ending);
  if (thread.kind === 'chat' || ending.status === 'stopped') return;
  if (thread.kind === 'request') return settleByTurn(tx, thread, turn, ending.error);
  const change = jobChangeFor(tx.now, turn, ending, lastReply);
  await tx.db
    .updateTable('turns')
    .set({ job_change: pack(shorten(change)) })
    .where('id', '=', turn.id)
    .execute();
  await changeJob(tx, thread, change);
}

function jobChangeFor(at: number, turn: Row<'turns'>, { status, error = '' }: Ending, lastReply: string): JobChange {
  if (status === 'failed') return { kind: 'fail', at, error };
  if (turn.output !== null) return { kind: 'complete', at, result: turn.output };
  const { kind, text } = readVerdict(lastReply);
  if (kind === 'result') return { kind: 'complete', at, result: text };
  return { kind: 'ask', at, questionId: `question-${turn.id}`, question: text };
}

const callWithId = preparedFirst((db, thread: number, call_id: string) =>
  db
    .selectFrom('calls')
    .select('turn')
    .where((eb) => eb.and({ thread, call_id })),
);

/** Some servers send no id, or the same one in every reply. */
async function freeCallId(db: Db, thread: number, id: string | undefined): Promise<string> {
  if (id === undefined || !USABLE_CALL_ID.test(id)) return generateId('call');
  return (await callWithId(db, thread, id)) ? generateId('call') : id;
}
