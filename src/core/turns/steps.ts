import { GrowingText } from '../../common/shared-text.ts';
import { turnIdOf } from '../../protocol/events.ts';
import { type JobChange, shorten } from '../../protocol/job.ts';
import { asText, type Json, type JsonObject, present } from '../../protocol/json.ts';
import { type ReplyParts, reasoningIn } from '../../protocol/parts.ts';
import { refs } from '../../protocol/refs.ts';
import type { Usage, WaitingFor } from '../../protocol/resources.ts';
import { readVerdict } from '../../protocol/tags.ts';
import type { PlannedCall, StepResult, TurnOutcome, TurnPosition } from '../../protocol/temporal.ts';
import { cut, joinTexts, preview } from '../../protocol/text.ts';
import type { Draft } from '../../store/drafts.ts';
import { pack, packOptional, unpack } from '../../store/packed.ts';
import { prepared, preparedFirst } from '../../store/prepared.ts';
import { findTurn, LAST_NOTIFICATION } from '../../store/rows.ts';
import type { Db, Tx } from '../../store/store.ts';
import type { OverflowState, Rejection, Row, Thread } from '../../store/tables.ts';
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

type StepKey = TurnPosition & { thread: number };

const replyOf = preparedFirst((db, key: StepKey) =>
  db
    .selectFrom('steps')
    .select('text')
    .where((eb) => eb.and(key)),
);

const callsToMake = prepared((db, key: StepKey) =>
  db
    .selectFrom('calls')
    .select(['position', 'name', 'in_order', 'arguments'])
    .where((eb) => eb.and(key))
    .where('ok', 'is', null)
    .orderBy('position'),
);

/** What the store already knows of a model call's outcome. It knows nothing while the call is still to be made. */
export async function recordedStep(
  db: Db,
  turn: Row<'turns'> | undefined,
  step: number,
): Promise<StepResult | undefined> {
  if (!turn) return { text: '', end: { status: 'skipped' } };
  if (turn.status === 'running' && step >= turn.step) return undefined;

  const key = { thread: turn.thread, turn: turn.id, step };
  const row = await replyOf(db, key);
  const reply = preview(unpack(row?.text) ?? '', refs.reply(turn.id, step));
  if (turn.status !== 'running') return { ...reply, end: outcomeOf(turn) };

  const calls = await callsToMake(db, key);
  const plan = ({ position, ...call }: (typeof calls)[number]): PlannedCall => ({
    index: position,
    name: cut(unpack(call.name), 100),
    arguments: preview(asText(unpack(call.arguments)), refs.arguments(turn.id, step, position)),
    inOrder: call.in_order ? true : undefined,
  });
  return { ...reply, calls: calls.map(plan) };
}

export function outcomeOf(turn: Row<'turns'> | undefined): TurnOutcome {
  if (!turn || turn.status === 'running') return { status: 'skipped' };
  return { status: turn.status, ...present({ change: unpack(turn.job_change) }) };
}

const setAttempt = prepared((db, turn: number, attempt: number, process: string | null) =>
  db.updateTable('turns').set({ attempt, process }).where('id', '=', turn),
);

/** Makes this attempt the one whose text readers follow. Other processes leave the call to `process`, if given. */
export async function beginAttempt(tx: Tx, turn: Row<'turns'>, process?: string): Promise<Draft> {
  const attempt = turn.attempt + 1;
  await setAttempt(tx.db, turn.id, attempt, process ?? null);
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
  await db
    .insertInto('steps')
    .values({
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
    })
    .execute();
  await recordUsage(tx, id, reply.startedAt, reply);
  const turn = await db
    .updateTable('turns')
    .set({
      step: step + 1,
      process: null,
      failures: 0,
      squeeze: overflowState?.isGuess === false ? pack({ ...overflowState, refusals: 0, due: undefined }) : null,
      text: pack(text),
      waiting: null,
    })
    .where('id', '=', id)
    .returningAll()
    .executeTakeFirstOrThrow();
  await dropDraft(tx, id);
  const bias = Math.min(Math.max(0, reply.usage.inputTokens - reply.estimate), MAX_BIAS_TOKENS);
  await db.updateTable('threads').set({ token_bias: bias }).where('n', '=', thread.n).execute();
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
    await db
      .insertInto('calls')
      .values({
        ...key,
        position,
        call_id: callId,
        name: pack(call.name),
        in_order: call.inOrder ? 1 : 0,
        notified: LAST_NOTIFICATION,
        extra: packOptional(call.extra),
        arguments_head:
          whole.length > MAX_VALUE_CHARS ? pack(clipArguments(call.arguments, MAX_VALUE_CHARS, argumentsRef)) : null,
        arguments: whole,
      })
      .execute();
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

/** Some servers send no id, or the same one in every reply. */
async function freeCallId(db: Db, thread: number, id: string | undefined): Promise<string> {
  if (id === undefined || !USABLE_CALL_ID.test(id)) return generateId('call');
  const taken = db
    .selectFrom('calls')
    .select('turn')
    .where((eb) => eb.and({ thread, call_id: id }));
  return (await taken.executeTakeFirst()) ? generateId('call') : id;
}
