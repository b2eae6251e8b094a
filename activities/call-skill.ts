import { checkArguments } from '../src/agent/skills/run-skill.ts';
import type { Skill, SkillPlace } from '../src/agent/skills/skill.ts';
import { toJson } from '../src/agent/skills/to-json.ts';
import { unlessAborted, within } from '../src/common/timing.ts';
import type { BuiltIn } from '../src/core/agents/built-in-skill.ts';
import { requestApproval } from '../src/core/approvals/approvals.ts';
import { readValueSkill } from '../src/core/context/skills.ts';
import { windowOf } from '../src/core/context/window.ts';
import { skillNamed } from '../src/core/roles/role.ts';
import { observeSkill } from '../src/core/telemetry/calls.ts';
import { countRuleStart, failure, releaseCall, WITHDRAWN } from '../src/core/turns/calls.ts';
import { isDue, unparkCall } from '../src/core/waits/parking.ts';
import { EvercrewError } from '../src/protocol/errors.ts';
import { present } from '../src/protocol/json.ts';
import { MAX_SKILL_RERUNS } from '../src/protocol/limits.ts';
import { READ_SKILL } from '../src/protocol/prompts.ts';
import type { Held, SkillRequest } from '../src/protocol/temporal.ts';
import { unpack } from '../src/store/packed.ts';
import { type CallResult, findCall, resultOf, timesCutOff } from '../src/store/rows.ts';
import { type Db, isRefusal } from '../src/store/store.ts';
import type { Attempt } from './attempts.ts';
import {
  type Call,
  CUT_OFF_TOO_OFTEN,
  describe,
  readCall,
  record,
  recordInTransaction,
  UNKNOWN,
  watched,
} from './open-call.ts';
import { runUserSkill } from './run-user-skill.ts';
import { type AgentScope, endpointsOf } from './scope.ts';
import { waitForOtherProcess } from './takeover.ts';

/** Runs a call that a model asked for and records its result, or returns the one that is already recorded. */
export async function callSkill(scope: AgentScope, request: SkillRequest, own: Attempt): Promise<CallResult | Held> {
  const { store } = scope;
  const { controller } = own;
  const call = await store.read((reading) => readCall(scope, reading, own.workflowId, request));
  if (!call) return WITHDRAWN;
  const { thread, row, approval } = call;
  const recorded = resultOf(row);
  if (recorded) return call.held ?? recorded;
  if (approval?.status === 'open') return { approvalId: approval.id };
  if (isDue(row, Date.now())) {
    await store.write((tx) => unparkCall(tx, thread, row));
    return callSkill(scope, request, own);
  }
  if (call.held) return call.held;
  if (call.isElsewhere) {
    const readOpen = (db: Db) => findCall(db, row).then((now) => (now?.ok === null ? now : undefined));
    await waitForOtherProcess(scope, thread, readOpen, controller.signal);
    return callSkill(scope, request, own);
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
    await store
      .scopedTo(thread)
      .writeUnsynced((tx) => releaseCall(tx, row, scope.host))
      .catch(() => {});
    throw error;
  };
  // With no outcome, the call is now parked or another attempt has changed it, so read it again.
  const outcome = isHeld ? undefined : await runUserSkill(scope, call, skill, args, place, controller).catch(release);
  return outcome ?? callSkill(scope, request, own);
}

async function skillFor(scope: AgentScope, { thread, row, turn }: Call): Promise<Skill | BuiltIn> {
  const name = unpack(row.name);
  if (name === READ_SKILL) return readValueSkill(windowOf(endpointsOf(scope), unpack(turn.squeeze)).valueChars);
  return skillNamed(scope, thread, name);
}

/** If the `needsApproval` function throws or times out, the call fails without running. */
async function needsApproval(
  { store, watch, host }: AgentScope,
  { thread, row }: Call,
  skill: Skill,
  args: unknown,
  place: SkillPlace,
): Promise<boolean> {
  const rule = skill.needsApproval;
  if (typeof rule !== 'function') return rule === true;
  if (row.rule_starts - row.excused > MAX_SKILL_RERUNS) throw new Error(CUT_OFF_TOO_OFTEN);
  await store.scopedTo(thread).writeUnsynced((tx) => countRuleStart(tx, row, host));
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
