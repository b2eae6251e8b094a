/** One run of a user's skill, with its retries and the guards against running it too often. */

import { createHash } from 'node:crypto';
import { ApplicationFailure } from '@temporalio/activity';
import { redact, redactJson } from '../src/agent/models/secrets.ts';
import { PARKED, runSkill, SkillTimeout } from '../src/agent/skills/run-skill.ts';
import type { Skill, SkillPlace } from '../src/agent/skills/skill.ts';
import { toJson } from '../src/agent/skills/to-json.ts';
import { backoffMs } from '../src/common/retry.ts';
import { sleepUntil } from '../src/common/timing.ts';
import { discardSavesOf, filesForCall } from '../src/core/files/skill-files.ts';
import { observeSkill } from '../src/core/telemetry/calls.ts';
import { allowanceOf, recordUsage } from '../src/core/turns/budget.ts';
import { CUT_OFF } from '../src/core/turns/call-endings.ts';
import { noteThrow } from '../src/core/turns/call-notes.ts';
import { countStart, countThrow, failure, WITHDRAWN } from '../src/core/turns/calls.ts';
import { StoredJournal, Superseded } from '../src/core/waits/journal.ts';
import { messageOf } from '../src/protocol/errors.ts';
import { describeLimit, MAX_SKILL_RERUNS } from '../src/protocol/limits.ts';
import { cut } from '../src/protocol/text.ts';
import { attemptOf, type CallResult, findCall, timesCutOff } from '../src/store/rows.ts';
import type { Tx } from '../src/store/store.ts';
import type { Row, Thread } from '../src/store/tables.ts';
import { abortOnTurnEnd, TurnEnded } from './attempts.ts';
import { withTimeBudget } from './deadline.ts';
import { type Call, CUT_OFF_TOO_OFTEN, describe, record, UNKNOWN, watched } from './open-call.ts';
import { type AgentScope, capsOf, endpointsOf } from './scope.ts';

const BACKOFF = { firstMs: 250, maxMs: 30_000 };

/** Resolves with nothing if the call must be read again: it has waited, or someone else has started or ended it first. */
export async function runUserSkill(
  scope: AgentScope,
  call: Call,
  skill: Skill,
  args: unknown,
  place: SkillPlace,
  controller: AbortController,
): Promise<CallResult | undefined> {
  const { store } = scope;
  const { thread, row, turn } = call;
  const scoped = store.scopedTo(thread);
  if (skill.once && row.starts > 0) {
    return record(scope, call, failure(`${CUT_OFF}, and must not start twice. ${UNKNOWN}`));
  }
  if (timesCutOff(row) - row.excused > MAX_SKILL_RERUNS) return record(scope, call, failure(CUT_OFF_TOO_OFTEN));
  // Temporal normally waits out the pause, but it may not have heard of a throw in a call that ran ahead.
  await sleepUntil(row.retry_at ?? 0, controller.signal);
  const begin = async (tx: Tx) => {
    if (!(await countStart(tx, row, scope.host))) return undefined;
    if (row.starts > 0) {
      tx.reach.lockAll();
      await discardSavesOf(tx, thread, row);
    }
    return allowanceOf(tx.db, thread, turn, capsOf(scope));
  };
  // A `once` skill's start is synced to disk. If a power cut lost that record, the skill would run again.
  const begun = await (skill.once ? scoped.write(begin) : scoped.writeUnsynced(begin));
  if (!begun) return undefined;

  const { signal } = controller;
  const files = filesForCall(store, scope.host, thread, row);
  const context = { ...place, files, idempotencyKey: idempotencyKeyOf(thread, row), attempt: attemptOf(row) };
  const journal = await StoredJournal.open({
    store,
    thread,
    call: row,
    timeoutMs: skill.timeoutMs,
    redact: <T>(value: T) => redactJson(JSON.stringify(value), endpointsOf(scope)) as T,
  });
  const startedAt = Date.now();
  // Asking another agent is evercrew's own code. A kill from outside must not be blamed on it.
  const cutOffs = skill === scope.peerSkill || skill === scope.agent.relay ? 0 : timesCutOff(row);
  const guarded = () =>
    scope.watch(watched(row, skill, cutOffs), (strayError) =>
      runSkill(skill, args, { ...context, signal: AbortSignal.any([signal, strayError]) }, journal),
    );
  // A run that another process has taken over is reported as aborted, since the skill has not failed.
  const observed = () => observeSkill(store, call, skill, AbortSignal.any([signal, journal.superseded]), guarded);
  const run = () => withTimeBudget(store, thread, turn.id, begun.time, observed);
  let outcome: CallResult;
  try {
    const value = await abortOnTurnEnd(store, turn, controller, run);
    if (value === PARKED) return undefined;
    outcome = toResult(scope, value);
  } catch (error) {
    if (signal.reason instanceof TurnEnded) return WITHDRAWN;

    signal.throwIfAborted();
    if (error instanceof Superseded) return undefined;
    const message = describe(scope, error);
    if (!(error instanceof SkillTimeout)) {
      const stack = error instanceof Error && error.stack ? redact(error.stack, endpointsOf(scope)) : undefined;
      await scoped.writeUnsynced(async (tx) => (await findCall(tx.db, row)) && noteThrow(tx, row, message, stack));
    }
    if (!(error instanceof SkillTimeout) && row.throws < skill.retries)
      throw await retry(scope, call, journal, message, startedAt);
    outcome = failure(error instanceof SkillTimeout && skill.once ? `${message} ${UNKNOWN}` : message);
  }
  const result = await record(scope, call, outcome, startedAt);
  // If it has left a question behind, its job has given up its slot, and may have to queue before the next model call.
  return journal.hasWaited ? undefined : result;
}

async function retry({ store }: AgentScope, { row }: Call, journal: StoredJournal, message: string, startedAt: number) {
  const nextRetryDelay = backoffMs(row.throws, BACKOFF);
  await store.write(async (tx) => {
    await recordUsage(tx, row.turn, startedAt);
    await countThrow(tx, row, tx.now + Math.floor(nextRetryDelay));
    await journal.deleteForgotten(tx);
  });
  return ApplicationFailure.create({ type: 'SkillError', message: cut(message).toWellFormed(), nextRetryDelay });
}

function toResult(scope: AgentScope, value: unknown): CallResult {
  const { store } = scope;
  let json: string;
  try {
    json = JSON.stringify(toJson(value));
  } catch (error) {
    return failure(`The skill ran, but its result cannot be passed on: ${cut(messageOf(error))}.`);
  }
  const { maxResultBytes } = store.limits;
  const bytes = Buffer.byteLength(json);
  if (bytes <= maxResultBytes) return { ok: true, result: redactJson(json, endpointsOf(scope)) };
  const limit = describeLimit(store.limits, 'maxResultBytes');
  return failure(`The skill ran, but its result of ${bytes} bytes is over the limit of ${limit}.`);
}

/** Short and plain, since it is meant for other services' headers. */
function idempotencyKeyOf(thread: Thread, { turn, step, position }: Row<'calls'>): string {
  return createHash('sha256').update(`${thread.workflow_id}/${turn}/${step}/${position}`).digest('hex').slice(0, 32);
}
