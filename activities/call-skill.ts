import { createHash } from 'node:crypto';
import { ApplicationFailure } from '@temporalio/activity';
import { redact, redactJson } from '../src/agent/models/secrets.ts';
import { checkArguments, PARKED, runSkill, SkillTimeout } from '../src/agent/skills/run-skill.ts';
import type { Skill, SkillPlace } from '../src/agent/skills/skill.ts';
import { messageWithCause } from '../src/agent/skills/step-outcome.ts';
import { toJson } from '../src/agent/skills/to-json.ts';
import { backoffMs } from '../src/common/retry.ts';
import { unlessAborted, within } from '../src/common/timing.ts';
import type { BuiltIn } from '../src/core/agents/built-in-skill.ts';
import { approvalOf, requestApproval } from '../src/core/approvals/approvals.ts';
import { readValueSkill } from '../src/core/context/skills.ts';
import { windowOf } from '../src/core/context/window.ts';
import { discardSavesOf, filesForCall } from '../src/core/files/skill-files.ts';
import { isRunningElsewhere } from '../src/core/leases/leases.ts';
import { skillNamed } from '../src/core/roles/role.ts';
import { observeSkill } from '../src/core/telemetry/calls.ts';
import { allowanceOf, recordUsage } from '../src/core/turns/budget.ts';
import {
  countRuleStart,
  countStart,
  countThrow,
  failure,
  recordResult,
  releaseCall,
  WITHDRAWN,
} from '../src/core/turns/calls.ts';
import { canStartNextModelCall } from '../src/core/turns/head-start.ts';
import { StoredJournal, Superseded } from '../src/core/waits/journal.ts';
import { heldAs, isDue, unparkCall } from '../src/core/waits/parking.ts';
import { EvercrewError, messageOf } from '../src/protocol/errors.ts';
import { type Json, present } from '../src/protocol/json.ts';
import { describeLimit, MAX_SKILL_CRASHES, MAX_SKILL_RERUNS } from '../src/protocol/limits.ts';
import { READ_SKILL } from '../src/protocol/prompts.ts';
import type { Held, SkillRequest } from '../src/protocol/temporal.ts';
import { cut } from '../src/protocol/text.ts';
import { unpack } from '../src/store/packed.ts';
import {
  attemptOf,
  type CallResult,
  contextOf,
  findCall,
  findTurn,
  resultOf,
  threadByNumber,
  timesCutOff,
} from '../src/store/rows.ts';
import { type Db, isRefusal, type Reading, type Tx } from '../src/store/store.ts';
import type { Row, Thread } from '../src/store/tables.ts';
import { abortOnTurnEnd, TurnEnded } from './attempts.ts';
import { withTimeBudget } from './deadline.ts';
import { type AgentScope, capsOf, currentThread, endpointsOf, type WatchedCall } from './scope.ts';
import { waitForOtherProcess } from './takeover.ts';

const MAX_ERROR_CHARS = 10_000;
const BACKOFF = { firstMs: 250, maxMs: 30_000 };
const UNKNOWN = 'Its outcome is unknown: it may or may not have taken effect. Check before you call it again.';

const CUT_OFF_TOO_OFTEN = `The call was cut off by a crash or a shutdown ${MAX_SKILL_RERUNS + 1} times, and is not run again.`;

interface Call {
  thread: Thread;
  row: Row<'calls'>;
  turn: Row<'turns'>;
  approval?: Pick<Row<'approvals'>, 'id' | 'status'>;
  held?: Held;
  isElsewhere: boolean;
  chatId?: string;
  /** As it is stored, before the agent's `contextSchema` has read it. */
  context?: Json;
}

/** Runs a call that a model asked for and records its result, or returns the one that is already recorded. */
export async function callSkill(
  scope: AgentScope,
  request: SkillRequest,
  controller: AbortController,
): Promise<CallResult | Held> {
  const { store } = scope;
  const call = await store.read((reading) => readCall(scope, reading, request));
  if (!call) return WITHDRAWN;
  const { thread, row, approval } = call;
  const recorded = resultOf(row);
  if (recorded) return call.held ?? recorded;
  if (approval?.status === 'open') return { approvalId: approval.id };
  if (isDue(row, Date.now())) {
    await store.write((tx) => unparkCall(tx, thread, row));
    return callSkill(scope, request, controller);
  }
  if (call.held) return call.held;
  if (call.isElsewhere) {
    const readOpen = (db: Db) => findCall(db, row).then((now) => (now?.ok === null ? now : undefined));
    await waitForOtherProcess(scope, thread, readOpen, controller.signal);
    return callSkill(scope, request, controller);
  }

  let skill: Skill | BuiltIn;
  let args: unknown;
  let place: SkillPlace = {};
  let isHeld: boolean;
  try {
    skill = await skillFor(scope, call);
    args = await checkArguments(skill, unpack(row.arguments));
    if (!('run' in skill)) place = await placeOf(scope, call);
    isHeld =
      !('run' in skill) && !approval && row.starts === 0 && (await needsApproval(scope, call, skill, args, place));
  } catch (error) {
    if (error instanceof EvercrewError && error.code === 'UNAVAILABLE') throw error;
    const earlier = timesCutOff(row) > 0 ? ` An earlier run of this call was cut off. ${UNKNOWN}` : '';
    return record(scope, call, failure(describe(scope, error) + earlier));
  }
  if ('run' in skill)
    return observeSkill(store, call, skill, controller.signal, () => runBuiltIn(scope, call, skill, args));
  const { approver } = skill;
  if (isHeld)
    await store.write((tx) => requestApproval(tx, thread, row, approver).then(() => releaseCall(tx, row, scope.host)));
  const release = async (error: unknown) => {
    // This fails only as the process stops hosting the agent, and that releases the call too.
    await store.writeUnsynced((tx) => releaseCall(tx, row, scope.host)).catch(() => {});
    throw error;
  };
  // With no outcome, the call is now parked or another attempt has changed it, so read it again.
  const outcome = isHeld ? undefined : await runUserSkill(scope, call, skill, args, place, controller).catch(release);
  return outcome ?? callSkill(scope, request, controller);
}

async function readCall(scope: AgentScope, reading: Reading, request: SkillRequest): Promise<Call | undefined> {
  const { db } = reading;
  const thread = await currentThread(db);
  const row = thread && (await findCall(db, { ...request, thread: thread.n, position: request.index }));
  const turn = row && (await findTurn(db, row.turn));
  return (
    turn && {
      thread,
      row,
      turn,
      approval: await approvalOf(db, row),
      held: await heldAs(reading, row),
      isElsewhere: await isRunningElsewhere(db, row, scope),
      chatId: thread.kind === 'chat' ? thread.id : (await threadByNumber(db, thread.chat))?.id,
      context: await contextOf(db, thread.n),
    }
  );
}

async function skillFor(scope: AgentScope, { thread, row, turn }: Call): Promise<Skill | BuiltIn> {
  const name = unpack(row.name);
  if (name === READ_SKILL) return readValueSkill(windowOf(endpointsOf(scope), unpack(turn.squeeze)).valueChars);
  return skillNamed(scope, thread, name);
}

/** If the `needsApproval` function throws or times out, the call fails without running. */
async function needsApproval(
  { store, watch, host }: AgentScope,
  { row }: Call,
  skill: Skill,
  args: unknown,
  place: SkillPlace,
): Promise<boolean> {
  const rule = skill.needsApproval;
  if (typeof rule !== 'function') return rule === true;
  if (row.rule_starts - row.excused > MAX_SKILL_RERUNS) throw new Error(CUT_OFF_TOO_OFTEN);
  await store.writeUnsynced((tx) => countRuleStart(tx, row, host));
  const decide = async () => ({ isNeeded: Boolean(await rule(args, place)) });
  const verdict = await watch(watched(row, skill, row.rule_starts), (strayError) =>
    within(skill.timeoutMs, unlessAborted(decide(), strayError)),
  ).catch((cause) => {
    throw new Error(`Not run: the needsApproval of ${skill.name} failed`, { cause });
  });
  if (verdict) return verdict.isNeeded;
  throw new Error(`Not run: the needsApproval of ${skill.name} timed out after ${skill.timeoutMs} ms.`);
}

async function placeOf({ agent }: AgentScope, { thread, chatId, context }: Call): Promise<SkillPlace> {
  const jobId = thread.kind === 'job' ? thread.id : undefined;
  return { chatId, jobId, ...present({ user: thread.user }), context: await agent.hooks.readContext(context) };
}

function record(scope: AgentScope, call: Call, outcome: CallResult, startedAt?: number): Promise<CallResult> {
  return recordInTransaction(scope, call, async (tx) => {
    if (startedAt !== undefined) await recordUsage(tx, call.row.turn, startedAt);
    return outcome;
  });
}

async function runBuiltIn(scope: AgentScope, call: Call, skill: BuiltIn, args: unknown): Promise<CallResult> {
  try {
    const input = await (skill.prepare?.(scope.store, call.thread, args) ?? args);
    return await recordInTransaction(scope, call, async (tx) => {
      const isOpen = (await findCall(tx.db, call.row))?.ok === null;
      return isOpen ? { ok: true, result: toJson(await skill.run(tx, call.thread, input)) } : WITHDRAWN;
    });
  } catch (error) {
    if (!isRefusal(error)) throw error;
    return record(scope, call, failure(error.message));
  }
}

/** Makes and records a result in one transaction. If the call has one already, that is returned instead. */
async function recordInTransaction(scope: AgentScope, { thread, row }: Call, make: (tx: Tx) => Promise<CallResult>) {
  const { result, isLast } = await scope.store.write(async (tx) => ({
    result: await recordResult(tx, thread, row, await make(tx)),
    isLast: await canStartNextModelCall(tx.db, scope.host, thread, row),
  }));
  if (isLast) scope.onRoundOver?.(thread);
  return result;
}

/** Resolves with nothing if the call must be read again: it has waited, or someone else has started or ended it first. */
async function runUserSkill(
  scope: AgentScope,
  call: Call,
  skill: Skill,
  args: unknown,
  place: SkillPlace,
  controller: AbortController,
): Promise<CallResult | undefined> {
  const { store } = scope;
  const { thread, row, turn } = call;
  if (skill.once && row.starts > 0) {
    return record(
      scope,
      call,
      failure(`The call was cut off by a crash or a shutdown, and must not start twice. ${UNKNOWN}`),
    );
  }
  if (timesCutOff(row) - row.excused > MAX_SKILL_RERUNS) return record(scope, call, failure(CUT_OFF_TOO_OFTEN));
  const begin = async (tx: Tx) => {
    if (!(await countStart(tx, row, scope.host))) return undefined;
    if (row.starts > 0) await discardSavesOf(tx, thread, row);
    return allowanceOf(tx.db, thread, turn, capsOf(scope));
  };
  // A `once` skill's start is synced to disk. If a power cut lost that record, the skill would run again.
  const begun = await (skill.once ? store.write(begin) : store.writeUnsynced(begin));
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
  // Asking a peer is evercrew's own code. A kill from outside must not be blamed on it.
  const cutOffs = skill === scope.peerSkill ? 0 : timesCutOff(row);
  const guarded = () =>
    scope.watch(watched(row, skill, cutOffs), (strayError) =>
      runSkill(skill, args, { ...context, signal: AbortSignal.any([signal, strayError]) }, journal),
    );
  const observed = () => observeSkill(store, call, skill, signal, guarded);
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
    if (!(error instanceof SkillTimeout) && row.throws < skill.retries)
      throw await retry(scope, call, journal, message, startedAt);
    outcome = failure(error instanceof SkillTimeout && skill.once ? `${message} ${UNKNOWN}` : message);
  }
  const result = await record(scope, call, outcome, startedAt);
  // If it has left a question behind, its job has given up its slot, and may have to queue before the next model call.
  return journal.hasWaited ? undefined : result;
}

function watched({ thread, turn, step, position }: Row<'calls'>, skill: Skill, cutOffs: number): WatchedCall {
  const { name, timeoutMs } = skill;
  const isSuspect = cutOffs >= MAX_SKILL_CRASHES - 1;
  const crash = `The skill ${name} crashed its process, as by exiting or running out of memory, and is not run again.`;
  return {
    key: { thread, turn, step, position },
    skill: name,
    timeoutMs,
    timeoutError: `The skill ${name} blocked its process, and timed out after ${timeoutMs} ms. ${UNKNOWN}`,
    crashError: isSuspect ? `${crash} ${UNKNOWN}` : undefined,
  };
}

async function retry({ store }: AgentScope, { row }: Call, journal: StoredJournal, message: string, startedAt: number) {
  await store.write(async (tx) => {
    await recordUsage(tx, row.turn, startedAt);
    await countThrow(tx, row);
    await journal.deleteForgotten(tx);
  });
  const nextRetryDelay = backoffMs(row.throws, BACKOFF);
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

function describe(scope: AgentScope, error: unknown): string {
  return cut(redact(messageWithCause(error), endpointsOf(scope)), MAX_ERROR_CHARS);
}

/** Short and plain, since it is meant for other services' headers. */
function idempotencyKeyOf(thread: Thread, { turn, step, position }: Row<'calls'>): string {
  return createHash('sha256').update(`${thread.workflow_id}/${turn}/${step}/${position}`).digest('hex').slice(0, 32);
}
