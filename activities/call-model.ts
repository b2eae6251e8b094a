import { ApplicationFailure } from '@temporalio/activity';
import type { ModelReply } from '../src/agent/models/types.ts';
import { readOutput } from '../src/agent/output.ts';
import type { Role } from '../src/core/roles/role.ts';
import { recordStep, type StepCall, type StepReply } from '../src/core/turns/steps.ts';
import { findRoundedNumber, parseExactJson } from '../src/protocol/exact-json.ts';
import { isRecord, type Json, nestsTooDeep } from '../src/protocol/json.ts';
import { MAX_CALLS_PER_REPLY, MAX_NESTING, MAX_OUTPUT_REPAIRS } from '../src/protocol/limits.ts';
import { CUT_NOTE, standInReply } from '../src/protocol/prompts.ts';
import { readVerdict } from '../src/protocol/tags.ts';
import type { ContextFull, StepResult, TurnPosition } from '../src/protocol/temporal.ts';
import { joinTexts } from '../src/protocol/text.ts';
import type { Thread } from '../src/store/tables.ts';
import type { Attempt } from './attempts.ts';
import { CONTEXT_FULL, ModelAttempt } from './model-attempt.ts';
import type { Prompt } from './prompt.ts';
import type { AgentScope } from './scope.ts';

const MAX_BLANK_REPLIES = 3;

type Outcome = Pick<StepReply, 'text' | 'calls' | 'isAskedAgain' | 'error' | 'output' | 'rejection'>;

/** Makes a turn's next model call and records the reply, or returns the one that is already recorded. */
export function callModel(scope: AgentScope, position: TurnPosition, own: Attempt): Promise<StepResult | ContextFull> {
  return ModelAttempt.run(scope, position, own, async (attempt, prompt) => {
    if (prompt.toSummarize.length > 0) return CONTEXT_FULL;
    if (prompt.refusal) throw ApplicationFailure.nonRetryable(prompt.refusal, 'ModelError');

    const reply = await attempt.ask(prompt.endpoints, { ...prompt.request, ...attempt.showReply() }, prompt.tokens);
    const outcome = await checkOutput(scope, outcomeOf(reply, prompt, attempt.thread), prompt, attempt.thread);
    const result = await attempt.store.write(async (tx) => {
      await attempt.saveLog(tx);
      await recordStep(tx, attempt.thread, position, {
        ...reply,
        ...outcome,
        reasoning: attempt.reasoning,
        estimate: prompt.tokens,
        lastSteer: prompt.transcript.unread.at(-1)?.seq,
      });
      return attempt.recorded(tx);
    });
    if ('end' in result) return result;
    if (result.calls.length > 0) scope.next.skills(own.workflowId, position, result.calls);
    else scope.next.model(own.workflowId, { ...position, step: position.step + 1 });
    return result;
  });
}

function outcomeOf(reply: ModelReply, { skills, progress, cause }: Prompt, { kind }: Thread): Outcome {
  const { text, isCut, hasReasoning } = reply;
  const calls = planCalls(skills, reply);
  // With no tools on offer, a model may still poll, or write out the call as its text.
  const isCallInText = progress.isPolling && text.includes('"_sre_Worker_');
  if (progress.isPolling && (calls.length > 0 || isCallInText) && calls.every(progress.isPoll)) {
    return { text: text.trim() && !isCallInText ? text : standInReply(cause), calls: [] };
  }
  if (calls.length > 0) return { text, calls };
  // A chat's model may have nothing to add. A worker's last reply is its result.
  const needsText = kind === 'job' || (kind === 'chat' && hasReasoning && !isCut && !progress.hasText);
  if (text.trim() || !needsText) return { text: isCut ? joinTexts(text, CUT_NOTE) : text, calls };
  if (progress.blanks + 1 < MAX_BLANK_REPLIES) return { text: '', calls, isAskedAgain: true };
  const what = hasReasoning ? 'reasoning but no answer' : 'an empty reply';
  const why = isCut ? ' It reached its output limit first: raise outputTokens, or let it reason less.' : '';
  return { text: '', calls, error: `The model wrote ${what}, ${MAX_BLANK_REPLIES} times in a row.${why}` };
}

/** A reply that would end a typed turn must hold a value that fits. A worker may ask a question instead. */
async function checkOutput(
  { agent }: AgentScope,
  outcome: Outcome,
  { output }: Prompt,
  { kind }: Thread,
): Promise<Outcome> {
  const { text, calls, isAskedAgain, error } = outcome;
  if (!output || calls.length > 0 || isAskedAgain || error) return outcome;
  const verdict = kind === 'job' ? readVerdict(text) : { kind: 'result', text };
  if (verdict.kind === 'question') return outcome;
  const checked = await readOutput(verdict.text, output.schema, agent.outputSources.get(output.source ?? ''));
  if ('value' in checked) return { ...outcome, output: checked.value };
  const refused = { text: '', calls, rejection: { text, problems: checked.problems } };
  if (output.rejections < MAX_OUTPUT_REPAIRS) return { ...refused, isAskedAgain: true };
  const tries = MAX_OUTPUT_REPAIRS + 1;
  return {
    ...refused,
    error: `The model's result did not fit the output schema in ${tries} tries. ${checked.problems}`,
  };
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
    // Some servers and providers parse the arguments and write them anew.
    const rounded = parsed && findRoundedNumber(call.arguments);
    if (rounded) {
      const refusal = `Not run: the number ${rounded} may have been rounded on its way here. Write it as a text, in quotes.`;
      return { ...planned, refusal };
    }
    const refusal = `Not run: the arguments must be valid JSON, an object of at most ${MAX_NESTING} levels.`;
    return parsed ? planned : { ...planned, refusal };
  });
}

function parseArguments(text: string): Json | undefined {
  try {
    const parsed: Json = nestsTooDeep(text) ? null : parseExactJson(text.trim() || '{}');
    return isRecord(parsed) ? parsed : undefined;
  } catch {
    return undefined;
  }
}
