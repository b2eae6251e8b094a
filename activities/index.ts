import { asText } from '../src/protocol/json.ts';
import { refs } from '../src/protocol/refs.ts';
import type { AgentActivities, TurnPosition } from '../src/protocol/temporal.ts';
import { preview } from '../src/protocol/text.ts';
import type { Thread } from '../src/store/tables.ts';
import { createPeerSkill } from './ask-peer.ts';
import type { Attempts } from './attempts.ts';
import { callModel } from './call-model.ts';
import { callSkill } from './call-skill.ts';
import { relayStep } from './relay-step.ts';
import type { AgentScope } from './scope.ts';
import { summarize } from './summarize.ts';

export { Attempts } from './attempts.ts';
export { guarded } from './boundary.ts';
export { type Activities, createDirectActivities } from './direct.ts';
export { openActivities } from './heartbeat.ts';
export { createRecordActivities } from './records.ts';
export type { WatchCall, WatchedCall } from './scope.ts';

export interface AgentWork {
  activities: AgentActivities;
  /** Starts a model call whose activity is sure to come to this process. */
  startEarly(thread: Thread, position: TurnPosition): void;
}

export function createAgentWork(given: AgentScope, attempts: Attempts): AgentWork {
  // Retry writes while the store is down. Otherwise a finished model call or skill would lose its result and run again.
  const retrying = { ...given, store: given.store.retrying(attempts.closing) };
  const scope = { ...retrying, peerSkill: createPeerSkill(retrying) };
  const { relay } = scope.agent;
  const keyOf = ({ turn, step }: TurnPosition) => `${turn}/${step}`;
  const startEarly: AgentWork['startEarly'] = (thread, position) => {
    if (!relay) attempts.startEarly(thread.workflow_id, keyOf(position), (own) => callModel(scope, position, own));
  };

  const activities: AgentActivities = {
    callModel: (position) =>
      attempts.join(keyOf(position), (own) =>
        relay ? relayStep(scope, relay, position) : callModel(scope, position, own),
      ),

    summarize: (position) => attempts.join(`${keyOf(position)}/summary`, (own) => summarize(scope, position, own)),

    async callSkill(request) {
      const { turn, step, index } = request;
      const onRoundOver = (thread: Thread) => startEarly(thread, { turn, step: step + 1 });
      const outcome = await attempts.join(`${keyOf(request)}/${index}`, ({ controller }) =>
        callSkill({ ...scope, onRoundOver }, request, controller),
      );
      if (!('ok' in outcome)) return outcome;
      return { ok: outcome.ok, ...preview(asText(outcome.result), refs.result(turn, step, index)) };
    },
  };
  return { activities, startEarly };
}
