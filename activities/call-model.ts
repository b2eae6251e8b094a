import { ApplicationFailure } from '@temporalio/activity';
import type { ModelReply } from '../src/model/types.ts';
import type { Role } from '../src/modes/role.ts';
import { isRecord, type Json, nestsTooDeep } from '../src/protocol/json.ts';
import { MAX_CALLS_PER_REPLY, MAX_NESTING } from '../src/protocol/limits.ts';
import { CUT_NOTE } from '../src/protocol/prompts.ts';
import type { Crowded, StepResult, TurnPosition } from '../src/protocol/temporal.ts';
import { joinTexts } from '../src/protocol/text.ts';
import { recordStep, type StepCall } from '../src/transitions/steps.ts';
import type { Attempt } from './attempts.ts';
import { CROWDED, ModelAttempt } from './model-attempt.ts';
import type { AgentScope } from './scope.ts';

/** Makes a turn's next model call and records the reply, or returns the one that is already recorded. */
export function callModel(scope: AgentScope, position: TurnPosition, own: Attempt): Promise<StepResult | Crowded> {
  const { store } = scope;
  return ModelAttempt.run(scope, position, own, async (attempt, prompt) => {
    if (prompt.toFold.length > 0) return CROWDED;
    if (prompt.refusal) throw ApplicationFailure.nonRetryable(prompt.refusal, 'ModelError');

    const reply = await attempt.ask(prompt.endpoint, { ...prompt.request, ...attempt.showReply() }, prompt.tokens);
    // Calls wait for their own activities. A reply that ends the turn would let the chat run on without Temporal.
    if (reply.calls.length === 0 || position.step === 0) await attempt.wanted();
    return await store.write(async (tx) => {
      await recordStep(tx, attempt.thread, position, {
        ...reply,
        text: reply.isCut && reply.calls.length === 0 ? joinTexts(reply.text, CUT_NOTE) : reply.text,
        calls: planCalls(prompt.skills, reply),
        estimate: prompt.tokens,
        lastSteer: prompt.transcript.unread.at(-1)?.seq,
      });
      return attempt.recorded(tx);
    });
  });
}

function planCalls(skills: Role['skills'], { calls, isCut }: ModelReply): StepCall[] {
  return calls.map((call, index) => {
    const parsed = parseArguments(call.arguments);
    const inOrder = skills.some((skill) => skill.name === call.name && 'run' in skill);
    const planned = { ...call, arguments: parsed ?? call.arguments, inOrder };
    if (index >= MAX_CALLS_PER_REPLY) {
      return { ...planned, refusal: `Not run: one reply may make at most ${MAX_CALLS_PER_REPLY} calls.` };
    }
    if (isCut && index === calls.length - 1) {
      return {
        ...planned,
        refusal: "Not run: the call was cut off at the model's output limit. Write less at a time.",
      };
    }
    const refusal = `Not run: the arguments must be valid JSON, an object of at most ${MAX_NESTING} levels.`;
    return parsed ? planned : { ...planned, refusal };
  });
}

function parseArguments(text: string): Json | undefined {
  try {
    const parsed: Json = nestsTooDeep(text) ? null : JSON.parse(text.trim() || '{}');
    return isRecord(parsed) ? parsed : undefined;
  } catch {
    return undefined;
  }
}
