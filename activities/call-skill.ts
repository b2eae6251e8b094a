import { createHash } from 'node:crypto';
import { ApplicationFailure } from '@temporalio/activity';
import { checkArguments, runSkill, SkillTimeout, unknownSkill } from '../src/agent/run-skill.ts';
import type { Skill } from '../src/agent/skill.ts';
import { toJson } from '../src/agent/to-json.ts';
import { endpointOf } from '../src/model/model.ts';
import { redact, redactJson } from '../src/model/secrets.ts';
import type { BuiltIn } from '../src/modes/built-in.ts';
import { roleOf } from '../src/modes/role.ts';
import { messageOf, rootCause } from '../src/protocol/errors.ts';
import { describeLimit, MAX_SKILL_RERUNS } from '../src/protocol/limits.ts';
import type { SkillRequest } from '../src/protocol/temporal.ts';
import { cut } from '../src/protocol/text.ts';
import { unpack } from '../src/store/packed.ts';
import { contextOf, threadByNumber } from '../src/store/rows.ts';
import { isRefusal } from '../src/store/store.ts';
import type { Row, Thread } from '../src/store/tables.ts';
import {
  type CallResult,
  countUp,
  failure,
  findCall,
  recordResult,
  resultOf,
  WITHDRAWN,
} from '../src/transitions/calls.ts';
import { TurnEnded, whileTurnRuns } from './attempts.ts';
import { type AgentScope, currentThread } from './scope.ts';

const MAX_ERROR_CHARS = 10_000;
const FIRST_BACKOFF_MS = 250;
const MAX_BACKOFF_MS = 30_000;

interface Call {
  thread: Thread;
  row: Row<'calls'>;
}

/** Runs a call that a model asked for and records its result, or returns the one that is already recorded. */
export async function callSkill(
  scope: AgentScope,
  request: SkillRequest,
  controller: AbortController,
): Promise<CallResult> {
  const { store } = scope;
  const call = await store.read(async ({ db }) => {
    const thread = await currentThread(db);
    const row = thread && (await findCall(db, { ...request, thread: thread.n, position: request.index }));
    return thread && row && { thread, row };
  });
  if (!call) return WITHDRAWN;
  const recorded = resultOf(call.row);
  if (recorded) return recorded;

  const record = (outcome: CallResult) => store.write((tx) => recordResult(tx, call.thread, call.row, outcome));
  const name = unpack(call.row.name);
  const { skills } = await roleOf(scope, call.thread.kind);
  const skill = skills.find((each) => each.name === name);
  let args: unknown;
  try {
    if (!skill)
      throw unknownSkill(
        name,
        skills.map((each) => each.name),
      );
    args = await checkArguments(skill, unpack(call.row.arguments));
  } catch (error) {
    return record(failure(describe(scope, error)));
  }
  if ('run' in skill) return runBuiltIn(scope, call, skill, args);
  return record(await runOwn(scope, call, skill, args, controller));
}

async function runBuiltIn({ store }: AgentScope, { thread, row }: Call, skill: BuiltIn, args: unknown) {
  try {
    return await store.write(async (tx) => {
      const current = await findCall(tx.db, row);
      if (current?.ok !== null) return (current && resultOf(current)) ?? WITHDRAWN;
      return recordResult(tx, thread, row, { ok: true, result: toJson(await skill.run(tx, thread, args)) });
    });
  } catch (error) {
    if (!isRefusal(error)) throw error;
    return store.write((tx) => recordResult(tx, thread, row, failure(error.message)));
  }
}

async function runOwn(
  scope: AgentScope,
  { thread, row }: Call,
  skill: Skill,
  args: unknown,
  controller: AbortController,
) {
  const { store } = scope;
  if (row.starts - row.throws > MAX_SKILL_RERUNS) {
    return failure(
      `The call was cut off by a crash or a shutdown ${MAX_SKILL_RERUNS + 1} times, and is not run again.`,
    );
  }
  const place = await store.writeUnsynced(async (tx) => {
    if (!(await countUp(tx, row, 'starts'))) return undefined;
    const chat = thread.kind === 'chat' ? thread : await threadByNumber(tx.db, thread.chat);
    return {
      chatId: chat?.id,
      jobId: thread.kind === 'job' ? thread.id : undefined,
      context: await contextOf(tx.db, thread.n),
    };
  });
  if (!place) return WITHDRAWN;

  const { signal } = controller;
  const context = { ...place, signal, idempotencyKey: idempotencyKeyOf(thread, row), attempt: row.starts + 1 };
  try {
    const turn = { id: row.turn, thread: thread.n };
    return toResult(scope, await whileTurnRuns(store, turn, controller, () => runSkill(skill, args, context)));
  } catch (error) {
    if (signal.reason instanceof TurnEnded) return WITHDRAWN;
    signal.throwIfAborted();
    const message = describe(scope, error);
    if (error instanceof SkillTimeout || row.throws >= skill.retries) return failure(message);
    await store.write((tx) => countUp(tx, row, 'throws'));
    const nextRetryDelay = Math.min(FIRST_BACKOFF_MS * 2 ** row.throws, MAX_BACKOFF_MS);
    throw ApplicationFailure.create({ type: 'SkillError', message: cut(message).toWellFormed(), nextRetryDelay });
  }
}

function toResult({ store, model }: AgentScope, value: unknown): CallResult {
  let json: string;
  try {
    json = JSON.stringify(toJson(value));
  } catch (error) {
    return failure(`The skill ran, but its result cannot be passed on: ${cut(messageOf(error))}.`);
  }
  const { maxResultBytes } = store.limits;
  const bytes = Buffer.byteLength(json);
  if (bytes <= maxResultBytes) return { ok: true, result: redactJson(json, endpointOf(model)) };
  const limit = describeLimit(store.limits, 'maxResultBytes');
  return failure(`The skill ran, but its result of ${bytes} bytes is over the limit of ${limit}.`);
}

function describe({ model }: AgentScope, error: unknown): string {
  const [message, cause] = [messageOf(error), messageOf(rootCause(error))];
  // "fetch failed" says nothing without its cause.
  return cut(redact(message.includes(cause) ? message : `${message}: ${cause}`, endpointOf(model)), MAX_ERROR_CHARS);
}

/** Short and plain, since it is meant for other services' headers. */
function idempotencyKeyOf(thread: Thread, { turn, step, position }: Row<'calls'>): string {
  return createHash('sha256').update(`${thread.workflow_id}/${turn}/${step}/${position}`).digest('hex').slice(0, 32);
}
