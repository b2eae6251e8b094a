import { setTimeout as sleep } from 'node:timers/promises';
import { ApplicationFailure } from '@temporalio/activity';
import { llmParamsOf } from '../src/mail/settle.ts';
import { endpointOf, Model } from '../src/model/model.ts';
import { ModelError, type ModelReply } from '../src/model/types.ts';
import { type Role, roleOf } from '../src/modes/role.ts';
import { EvercrewError } from '../src/protocol/errors.ts';
import { isRecord, type Json, nestsTooDeep } from '../src/protocol/json.ts';
import { MAX_CALLS_PER_REPLY, MAX_NESTING, settingFor } from '../src/protocol/limits.ts';
import type { StepResult, TurnPosition } from '../src/protocol/temporal.ts';
import { joinTexts } from '../src/protocol/text.ts';
import { readTranscript } from '../src/queries/transcript.ts';
import type { Draft } from '../src/store/drafts.ts';
import { unpack } from '../src/store/packed.ts';
import { COUNT, findTurn } from '../src/store/rows.ts';
import type { Tx } from '../src/store/store.ts';
import type { Row, Thread } from '../src/store/tables.ts';
import { beginAttempt, recordedStep, recordFailure, recordStep, type StepCall } from '../src/transitions/steps.ts';
import { beginTurn } from '../src/transitions/turns.ts';
import { TurnEnded, whileTurnRuns } from './attempts.ts';
import { DraftWriter } from './draft-writer.ts';
import { type AgentScope, currentThread } from './scope.ts';

const FIRST_BACKOFF_MS = 500;
const MAX_BACKOFF_MS = 30_000;
const MAX_RETRY_AFTER_MS = 10 * 60_000;
const CUT_NOTE = "[The reply was cut off at the model's output limit.]";

interface Attempt {
  thread: Thread;
  turn: Row<'turns'>;
  draft: Draft;
}

/** Makes a turn's next model call and records the reply, or returns the one that is already recorded. */
export async function callModel(
  scope: AgentScope,
  position: TurnPosition,
  controller: AbortController,
): Promise<StepResult> {
  const { store } = scope;
  const attempt = await store.write((tx) => prepare(scope, tx, position));
  if (!('draft' in attempt)) return attempt;

  const { thread, turn, draft } = attempt;
  const writer = new DraftWriter(store, thread.n, draft);
  const recorded = async ({ db }: Pick<Tx, 'db'>) =>
    (await recordedStep(db, await findTurn(db, turn.id), position.step)) as StepResult;
  try {
    const role = await roleOf(scope, thread.kind);
    const reply = await whileTurnRuns(store, turn, controller, () =>
      ask(scope, role, attempt, writer, controller.signal),
    );
    return await store.write(async (tx) => {
      const text = reply.isCut && reply.calls.length === 0 ? joinTexts(reply.text, CUT_NOTE) : reply.text;
      await recordStep(tx, thread, position, { ...reply, text, calls: planCalls(role, reply) });
      return recorded(tx);
    });
  } catch (error) {
    if (error instanceof TurnEnded) return await store.read(recorded);
    if (error instanceof ModelError) throw await retryOrFail(scope, attempt, error);
    const isMisconfigured = error instanceof EvercrewError && error.code === 'SETUP';
    throw isMisconfigured ? ApplicationFailure.nonRetryable(error.message, 'Setup') : error;
  } finally {
    writer.close();
  }
}

async function prepare({ agent }: AgentScope, tx: Tx, position: TurnPosition): Promise<StepResult | Attempt> {
  const thread = await currentThread(tx.db);
  const turn = thread && (await beginTurn(tx, thread, position.turn));
  const recorded = await recordedStep(tx.db, turn, position.step);
  if (recorded || !thread || !turn) return recorded as StepResult;

  const maxSteps = agent.maxSteps ?? tx.limits.maxSteps;
  const steps = tx.db.selectFrom('steps').select(COUNT).where('thread', '=', thread.n);
  const made = thread.kind === 'job' ? (await steps.executeTakeFirstOrThrow()).count : turn.step;
  if (made >= maxSteps) {
    const what = thread.kind === 'job' ? 'job' : 'turn';
    throw ApplicationFailure.nonRetryable(
      `The ${what} reached its limit of ${maxSteps} model calls (maxSteps).`,
      'MaxSteps',
    );
  }
  return { thread, turn, draft: await beginAttempt(tx, turn) };
}

async function ask(scope: AgentScope, role: Role, { thread, turn }: Attempt, writer: DraftWriter, signal: AbortSignal) {
  // Temporal has waited already, unless the failure never reached it.
  const earlyMs = (unpack(turn.waiting)?.retryAt ?? 0) - Date.now();
  if (earlyMs > 0) await sleep(earlyMs, undefined, { signal }).catch(() => signal.throwIfAborted());

  const { streamReply } = await import('../src/model/openai.ts');
  const { model, transcript } = await scope.store.read(async ({ db }) => {
    const own = await readTranscript(db, thread.n);
    if (thread.kind !== 'request') return { model: scope.model, transcript: own };
    const { model, temperature, messages } = await llmParamsOf(db, thread.n);
    return { model: Model.OpenAI(model, { temperature }), transcript: [...messages, ...own.slice(1)] };
  });
  return streamReply(endpointOf(model), {
    system: role.system,
    transcript,
    tools: role.skills.map(({ name, description, inputs }) => ({ name, description, parameters: inputs.schema })),
    signal,
    onText: (piece) => writer.append('text', piece),
    onThinking: (piece) => writer.append('thinking', piece),
  });
}

function planCalls(role: Role, { calls, isCut }: ModelReply): StepCall[] {
  return calls.map((call, index) => {
    const parsed = parseArguments(call.arguments);
    const inOrder = role.skills.some((skill) => skill.name === call.name && 'run' in skill);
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

/** Temporal does the waiting, so that it shows in the UI and survives a restart. The store does the counting. */
async function retryOrFail({ store }: AgentScope, { thread, turn, draft }: Attempt, error: ModelError) {
  const giveUp = (why = '') => ApplicationFailure.nonRetryable(error.message + why, 'ModelError');
  const attempts = turn.failures + 1;
  if (error.isLasting) return giveUp();
  if (attempts >= store.limits.modelAttempts) {
    return giveUp(` (gave up after ${attempts} attempt${attempts > 1 ? 's' : ''}, ${settingFor('modelAttempts')})`);
  }
  const backoffMs = Math.min(FIRST_BACKOFF_MS * 2 ** turn.failures, MAX_BACKOFF_MS) * (0.8 + Math.random() * 0.2);
  const delayMs = Math.max(1, Math.ceil(error.retryAfterMs ?? backoffMs));
  if (delayMs > MAX_RETRY_AFTER_MS) return giveUp(` (it asks for a wait of ${Math.round(delayMs / 60_000)} minutes)`);

  const waiting = { reason: 'model', detail: error.message, retryAt: Date.now() + delayMs } as const;
  await store.write((tx) => recordFailure(tx, thread, draft, waiting));
  return ApplicationFailure.create({ type: 'ModelError', message: error.message, nextRetryDelay: delayMs });
}
