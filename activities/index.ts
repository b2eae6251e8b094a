import { asText } from '../src/protocol/json.ts';
import { refs } from '../src/protocol/refs.ts';
import type { AgentActivities } from '../src/protocol/temporal.ts';
import { preview } from '../src/protocol/text.ts';
import { createPeerSkill } from './ask-peer.ts';
import type { Attempts } from './attempts.ts';
import { callModel } from './call-model.ts';
import { callSkill } from './call-skill.ts';
import type { AgentScope } from './scope.ts';
import { summarize } from './summarize.ts';

export { Attempts } from './attempts.ts';
export { guarded } from './boundary.ts';
export { Lane } from './lane.ts';
export { createRecordActivities } from './records.ts';

export function createAgentActivities(given: AgentScope, attempts: Attempts): AgentActivities {
  // A reply or a result that is ready outwaits an outage of the store, and so is not made twice.
  const patient = { ...given, store: given.store.patient(attempts.closing) };
  const scope = { ...patient, peerSkill: createPeerSkill(patient) };
  return {
    callModel: (position) =>
      attempts.join(`${position.turn}/${position.step}`, (controller) => callModel(scope, position, controller)),

    summarize: (position) =>
      attempts.join(`${position.turn}/${position.step}/summary`, (controller) =>
        summarize(scope, position, controller),
      ),

    async callSkill(request) {
      const { turn, step, index } = request;
      const outcome = await attempts.join(`${turn}/${step}/${index}`, (controller) =>
        callSkill(scope, request, controller),
      );
      if ('approvalId' in outcome) return outcome;
      return { ok: outcome.ok, ...preview(asText(outcome.result), refs.result(turn, step, index)) };
    },
  };
}
