import { AsyncResource } from 'node:async_hooks';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { EvercrewError } from '../../protocol/errors.ts';
import { cut } from '../../protocol/text.ts';
import { type DurableFunctions, durableFunctions } from './durable.ts';
import { DurableRun } from './durable-run.ts';
import type { Inputs } from './inputs.ts';
import type { Journal } from './journal.ts';
import type { Skill, SkillContext } from './skill.ts';

export class SkillTimeout extends Error {
  override readonly name = 'TimeoutError';
}

export function unknownSkill(name: string, known: string[]): EvercrewError {
  const choice = known.length > 0 ? `The skills are: ${known.join(', ')}.` : 'There are no skills.';
  return new EvercrewError('NOT_FOUND', `There is no skill ${JSON.stringify(cut(name, 100))}. ${choice}`);
}

export async function checkArguments(skill: { name: string; inputs: Inputs }, args: unknown): Promise<unknown> {
  const verdict = await skill.inputs.check(args);
  if ('value' in verdict) return verdict.value;
  throw new EvercrewError('BAD_REQUEST', cut(`Bad arguments for ${skill.name}. ${verdict.problems.join('; ')}`));
}

/** What a run gives in place of a result when its call has been parked. */
export const PARKED = Symbol('parked');

/** Runs a skill once. It rejects as soon as the signal aborts or time is up, whether or not the skill takes notice. */
export async function runSkill(
  skill: Skill,
  args: unknown,
  context: Omit<SkillContext, keyof DurableFunctions>,
  journal: Journal,
): Promise<unknown> {
  context.signal.throwIfAborted();
  const call = new AbortController();
  const { signal } = call;
  // Bound, so that an error in one of the skill's abort listeners can be traced to this call.
  const abort = AsyncResource.bind(() => call.abort(context.signal.reason));
  let onParked = () => {};
  const { idempotencyKey } = context;
  const run = new DurableRun({
    skill,
    journal,
    signal,
    idempotencyKey,
    onParked: () => onParked(),
    onFatal: (error) => call.abort(error),
  });
  const timer = setTimeout(async () => {
    if (await run.parkIfWaiting()) return;
    call.abort(new SkillTimeout(`The skill ${skill.name} timed out after ${skill.timeoutMs} ms.`));
  }, skill.timeoutMs);
  context.signal.addEventListener('abort', abort);
  try {
    return await new Promise((resolve, reject) => {
      onParked = () => resolve(PARKED);
      signal.addEventListener('abort', () => reject(signal.reason));
      const work = async () => {
        const result = await skill.process(args, { ...context, ...durableFunctions(run), signal });
        return isGenerator(result) ? lastValueOf(result, signal) : result;
      };
      run.enter(work).then(resolve, async (error) => {
        if (skill.retries > 0) await run.finishSteps();
        reject(error);
      });
    });
  } catch (error) {
    journal.forget(run.failuresBehind(error));
    throw error;
  } finally {
    clearTimeout(timer);
    context.signal.removeEventListener('abort', abort);
    await run.end();
  }
}

type AnyGenerator = Generator<unknown, unknown> | AsyncGenerator<unknown, unknown>;

/** By its shape, since a compiler may have turned a generator into a plain object. */
function isGenerator(value: unknown): value is AnyGenerator {
  const methods = Object(value);
  return ['next', 'return', 'throw'].every((name) => typeof methods[name] === 'function');
}

/** What it returns, or else the last value that it yields. On an abort it is ended, so that its `finally` blocks run. */
async function lastValueOf(generator: AnyGenerator, signal: AbortSignal): Promise<unknown> {
  let last: unknown;
  for (let count = 1; !signal.aborted; count++) {
    const { done, value } = await generator.next();
    if (done) return value === undefined ? last : value;
    last = value;
    // One that never waits for anything would keep its own timeout from firing.
    if (count % 100 === 0) await nextTurn();
  }
  return generator.return(undefined);
}
