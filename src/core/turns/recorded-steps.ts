/** What a workflow is told of the model calls that the store has. */

import { asText, present } from '../../protocol/json.ts';
import { MAX_CALLS_PER_REPLY } from '../../protocol/limits.ts';
import { refs } from '../../protocol/refs.ts';
import type { PlannedCall, StepResult, TurnOutcome, TurnPosition } from '../../protocol/temporal.ts';
import { cut, joinTexts, preview } from '../../protocol/text.ts';
import { unpack } from '../../store/packed.ts';
import { prepared } from '../../store/prepared.ts';
import { findTurn, jobStatusOf } from '../../store/rows.ts';
import type { Db } from '../../store/store.ts';
import type { Row } from '../../store/tables.ts';

const SKIPPED: StepResult = { text: '', end: { status: 'skipped' } };

const repliesBetween = prepared((db, thread: number, turn: number, from: number, to: number) =>
  db
    .selectFrom('steps')
    .select('text')
    .where((eb) => eb.and({ thread, turn }))
    .where('step', '>=', from)
    .where('step', '<=', to)
    .orderBy('step'),
);

const callsOf = prepared((db, thread: number, turn: number, step: number) =>
  db
    .selectFrom('calls')
    .select(['position', 'name', 'in_order', 'arguments', 'ok'])
    .where((eb) => eb.and({ thread, turn, step }))
    .where('position', '<', MAX_CALLS_PER_REPLY)
    .orderBy('position'),
);

/**
 * The outcome of one model call, with all the skill calls that it asked for, so that a workflow that is behind still has an
 * activity for each. There is none while the call is still to be made.
 */
export async function recordedStep(
  db: Db,
  turn: Row<'turns'> | undefined,
  step: number,
): Promise<StepResult | undefined> {
  if (!turn) return SKIPPED;
  if (turn.status === 'running' && step >= turn.step) return undefined;
  const reply = await previewOf(db, turn, step, step);
  const calls = turn.status === 'stopped' ? [] : await callsOf(db, turn.thread, turn.id, step);
  const isEnd = turn.status === 'stopped' || (turn.status !== 'running' && calls.length === 0 && step >= turn.step - 1);
  return isEnd ? { ...reply, end: outcomeOf(turn) } : { ...reply, calls: calls.map((call) => plan(turn, step, call)) };
}

/** All that the turn has recorded from this step on, as one outcome. It has only the skill calls that are still open. */
export async function latestStep(db: Db, { turn: id, step: from }: TurnPosition): Promise<StepResult> {
  const turn = await findTurn(db, id);
  if (!turn) return SKIPPED;
  const step = turn.step - 1;
  const reply = await previewOf(db, turn, from, step);
  if (turn.status !== 'running') return { ...reply, end: outcomeOf(turn) };
  // A job that waits for a slot is held back by the activities of its calls, even of those that are over.
  const isQueued = (await jobStatusOf(db, turn.thread)) === 'queued';
  const open = (await callsOf(db, turn.thread, id, step)).filter(({ ok }) => ok === null || isQueued);
  return { ...reply, step, calls: open.map((call) => plan(turn, step, call)) };
}

export function outcomeOf(turn: Row<'turns'> | undefined): TurnOutcome {
  if (!turn || turn.status === 'running') return { status: 'skipped' };
  return { status: turn.status, ...present({ change: unpack(turn.job_change) }) };
}

async function previewOf(db: Db, { thread, id }: Row<'turns'>, from: number, to: number) {
  const texts = (await repliesBetween(db, thread, id, from, to)).map(({ text }) => unpack(text));
  return preview(texts.length === 1 ? (texts[0] ?? '') : joinTexts(...texts), refs.reply(id, to));
}

function plan({ id }: Row<'turns'>, step: number, call: Awaited<ReturnType<typeof callsOf>>[number]): PlannedCall {
  return {
    index: call.position,
    name: cut(unpack(call.name), 100),
    arguments: preview(asText(unpack(call.arguments)), refs.arguments(id, step, call.position)),
    inOrder: call.in_order ? true : undefined,
  };
}
