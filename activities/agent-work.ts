/**
 * An agent's activities, and the same calls begun ahead of them. Once a step is in the store, the process that recorded it
 * begins the next call at once. The workflow follows, and each of its activities joins a call or reads its result.
 */

import { latestStep } from '../src/core/turns/recorded-steps.ts';
import { markFollowed } from '../src/core/turns/run-ahead.ts';
import { asText } from '../src/protocol/json.ts';
import { refs } from '../src/protocol/refs.ts';
import type { AgentActivities, PlannedCall, SkillRequest, StepResult, TurnPosition } from '../src/protocol/temporal.ts';
import { preview } from '../src/protocol/text.ts';
import type { Thread } from '../src/store/tables.ts';
import { createPeerSkill } from './ask-peer.ts';
import type { Attempt, Attempts } from './attempts.ts';
import { callModel } from './call-model.ts';
import { callSkill } from './call-skill.ts';
import { withHeartbeat } from './heartbeat.ts';
import { relayStep } from './relay-step.ts';
import { type AgentScope, currentWorkflowId } from './scope.ts';
import { summarize } from './summarize.ts';

/** With a compact history, a model call's activity stays this long for the calls that follow, to account for them too. */
const LINGER_MS = 250;
/** An activity that has taken longer asks Temporal whether its workflow still runs, before it begins a skill. */
const CONFIRM_AFTER_MS = 500;

export interface AgentWork {
  activities: AgentActivities;
  /** Starts the first model call of a turn that was begun on admission. */
  startTurn(chat: Thread, turn: number): void;
}

/** Given only with `EVERCREW_HISTORY=compact`. */
export interface CompactHistory {
  isRunning(workflowId: string): Promise<boolean>;
}

const keyOf = ({ turn, step }: TurnPosition) => `${turn}/${step}`;

export function createAgentWork(
  given: Omit<AgentScope, 'next'>,
  attempts: Attempts,
  compact?: CompactHistory,
): AgentWork {
  // Retry writes while the store is down. Otherwise a finished model call or skill would lose its result and run again.
  const store = given.store.retrying(attempts.closing);
  const retrying = { ...given, store, next: { model: startModelCall, skills: startSkills } };
  const scope = { ...retrying, peerSkill: createPeerSkill(retrying) };
  const { relay } = scope.agent;

  function startModelCall(workflowId: string, position: TurnPosition, onJoin?: () => Promise<unknown>): void {
    if (!relay) attempts.startAhead(workflowId, keyOf(position), (own) => callModel(scope, position, own), onJoin);
  }

  /** In the same order as the workflow would. */
  function startSkills(workflowId: string, position: TurnPosition, calls: PlannedCall[]): void {
    const [first, ...later] = calls.filter(({ inOrder }) => inOrder);
    for (const call of calls.filter((each) => !each.inOrder || each === first)) {
      attempts.startAhead(workflowId, `${keyOf(position)}/${call.index}`, async (own) => {
        const outcome = await runSkill({ ...position, ...call }, own);
        if (call === first && 'ok' in outcome) startSkills(workflowId, position, later);
        return outcome;
      });
    }
  }

  async function runSkill(request: SkillRequest, own: Attempt): ReturnType<AgentActivities['callSkill']> {
    const outcome = await callSkill(scope, request, own);
    if (!('ok' in outcome)) return outcome;
    const { turn, step, index } = request;
    return { ok: outcome.ok, ...preview(asText(outcome.result), refs.result(turn, step, index)) };
  }

  async function accountForMore(
    position: TurnPosition,
    calls: PlannedCall[],
    mustConfirm: boolean,
  ): Promise<StepResult> {
    const workflowId = currentWorkflowId();
    if (mustConfirm && (await compact?.isRunning(workflowId))) {
      attempts.noteHeard(workflowId);
      startSkills(workflowId, position, calls);
    }
    await attempts.quiet(workflowId, LINGER_MS);
    const latest = await store.read(({ db }) => latestStep(db, position));
    const reached = 'end' in latest ? Number.POSITIVE_INFINITY : (latest.step ?? position.step);
    const open = 'end' in latest ? [] : latest.calls.map(({ index }) => index);
    attempts.pass(workflowId, (key) => {
      const [turn, step = 0, index = -1] = key.split('/').map(Number);
      return turn === position.turn && (step < reached || (step === reached && !open.includes(index)));
    });
    return latest;
  }

  const activities: AgentActivities = {
    async callModel(position) {
      const startedAt = performance.now();
      const result = await attempts.join(keyOf(position), (own) =>
        relay ? relayStep(scope, relay, position) : callModel(scope, position, own),
      );
      if (!compact || relay || !('calls' in result)) return result;
      return withHeartbeat(() =>
        accountForMore(position, result.calls, performance.now() - startedAt > CONFIRM_AFTER_MS),
      );
    },

    summarize: (position) => attempts.join(`${keyOf(position)}/summary`, (own) => summarize(scope, position, own)),

    // A call that was parked may have been woken before the workflow knew of it, and so without its noticing.
    callSkill: (request) =>
      attempts.join(
        `${keyOf(request)}/${request.index}`,
        (own) => runSkill(request, own),
        (outcome) => !('ok' in outcome),
      ),
  };

  return {
    activities,
    startTurn(chat, turn) {
      attempts.noteHeard(chat.workflow_id);
      const onJoin = () => store.scopedTo(chat).writeUnsynced((tx) => markFollowed(tx, chat, turn));
      startModelCall(chat.workflow_id, { turn, step: 0 }, onJoin);
    },
  };
}
