/** In place of a model call, for an agent that only passes things on. Each step calls its skill, or replies with the result. */
import { readOutput } from '../src/agent/output.ts';
import type { RelayedMessage } from '../src/agent/relay.ts';
import type { Skill } from '../src/agent/skills/skill.ts';
import { recordedStep } from '../src/core/turns/recorded-steps.ts';
import { type Relayed, readRelayed } from '../src/core/turns/relayed.ts';
import { markFollowed } from '../src/core/turns/run-ahead.ts';
import { recordStep, type StepReply } from '../src/core/turns/steps.ts';
import { beginTurn } from '../src/core/turns/turns.ts';
import { outputInstructions } from '../src/protocol/prompts.ts';
import { stripTags } from '../src/protocol/tags.ts';
import type { StepResult, TurnPosition } from '../src/protocol/temporal.ts';
import { joinTexts } from '../src/protocol/text.ts';
import { NO_USAGE } from '../src/protocol/usage.ts';
import { unpack } from '../src/store/packed.ts';
import { findTurn } from '../src/store/rows.ts';
import type { Thread } from '../src/store/tables.ts';
import { type AgentScope, currentThread } from './scope.ts';

type Outcome = Pick<StepReply, 'text' | 'calls' | 'error' | 'output' | 'lastSteer'>;

export async function relayStep(scope: AgentScope, skill: Skill, position: TurnPosition): Promise<StepResult> {
  const { store } = scope;
  const begun = await store.write(async (tx) => {
    const thread = await currentThread(tx.db);
    const turn = thread && (await beginTurn(tx, thread, position.turn));
    if (thread && turn) await markFollowed(tx, thread, turn.id);
    const recorded = await recordedStep(tx.db, turn, position.step);
    if (recorded || !thread || !turn) return { recorded };
    return { thread, known: await readRelayed(tx.db, thread, turn) };
  });
  if (!begun.thread) return begun.recorded as StepResult;
  const { thread, known } = begun;
  const outcome = known.texts.length > 0 ? passOn(skill, known) : await replyWith(scope, thread, known);
  return store.write(async (tx) => {
    await recordStep(tx, thread, position, {
      ...outcome,
      usage: NO_USAGE,
      model: skill.name,
      startedAt: tx.now,
      estimate: 0,
    });
    return (await recordedStep(tx.db, await findTurn(tx.db, position.turn), position.step)) as StepResult;
  });
}

function passOn({ name }: Skill, { texts, files, output, reply }: Relayed): Outcome {
  const form = output && !reply?.isQuestion ? outputInstructions(output.schema, false) : '';
  const message: RelayedMessage = {
    text: joinTexts(...texts.map(({ text }) => unpack(text) ?? ''), form),
    files: files.map(({ id }) => id),
    state: reply?.state ?? {},
  };
  const lastSteer = texts.findLast(({ kind }) => kind === 'steer')?.seq;
  return { text: '', calls: [{ name, arguments: message, inOrder: false }], lastSteer };
}

async function replyWith({ agent }: AgentScope, { kind }: Thread, { reply, error, output }: Relayed): Promise<Outcome> {
  if (error !== undefined || !reply) return { text: '', calls: [], error: error ?? 'There was nothing to pass on.' };
  const tag = reply.isQuestion ? 'worker_question' : 'worker_result';
  const text = kind === 'job' ? `<${tag}>${stripTags(reply.text)}</${tag}>` : reply.text;
  if (!output || reply.isQuestion) return { text, calls: [] };
  const checked = await readOutput(reply.text, output.schema, agent.outputSources.get(output.source ?? ''));
  if ('value' in checked) return { text, calls: [], output: checked.value };
  return { text, calls: [], error: `The result did not fit the output schema. ${checked.problems}` };
}
