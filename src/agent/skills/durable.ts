/** The functions with which a skill records steps and waits, and the checks of their arguments. */
import { parseTimeSpan } from '../../common/duration.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import type { Json } from '../../protocol/json.ts';
import { MAX_STEP_NAME_CHARS, MAX_WAIT_MS } from '../../protocol/limits.ts';
import { cut } from '../../protocol/text.ts';
import type { Deadline, Wait } from './journal.ts';

/** Milliseconds, a text such as `'90s'` or `'3d'`, or the moment itself. */
export type Duration = number | string | Date;

export interface StepContext {
  /** The same for every run of this step, and for no other. */
  idempotencyKey: string;
  signal: AbortSignal;
}

/** What a value is once it has been through JSON. */
export type Recorded<T> = unknown extends T
  ? T
  : T extends { toJSON(): infer Plain }
    ? Plain
    : T extends bigint
      ? string
      : T extends ReadonlySet<infer Item>
        ? Recorded<Item>[]
        : T extends ReadonlyMap<string, infer Item>
          ? Record<string, Recorded<Item>>
          : T extends Json
            ? T
            : T extends object
              ? { [Key in keyof T]: Recorded<T[Key]> }
              : T;

/** After a wait, the skill runs again from the top, and these give what they gave before. */
export interface DurableFunctions {
  /** Runs a function and records its result as JSON. Once that is recorded, it never runs again. */
  step<T>(name: string, run: (context: StepContext) => T): Promise<Recorded<Awaited<T>>>;
  sleep(name: string, duration: Duration): Promise<void>;
  /** Resolves to the data of a notification with this key. */
  waitFor<Data = Json>(key: string, options?: { timeout?: undefined }): Promise<Data>;
  /** Resolves to `undefined` at the timeout. */
  waitFor<Data = Json>(key: string, options: { timeout?: Duration }): Promise<Data | undefined>;
  /** Puts a question to the person whom the job works for, and resolves to the answer. */
  ask(name: string, question: string, options?: { timeout?: undefined }): Promise<string>;
  /** Resolves to `undefined` at the timeout. */
  ask(name: string, question: string, options: { timeout?: Duration }): Promise<string | undefined>;
}

export type StepFunction = (context: StepContext) => unknown;

/** What carries out the requests, once they are checked. */
export interface RequestMaker {
  step(name: string, run: StepFunction): Promise<unknown>;
  wait(wait: Wait): Promise<unknown>;
  nextOrdinal(key: string): number;
  fail(error: unknown): void;
}

/** A misuse fails the call and is not thrown, since a loop around a `try` would repeat it for ever. */
export function durableFunctions(maker: RequestMaker): DurableFunctions {
  const names = new Set<string>();
  const timesAwaited = new Map<string, number>();
  const checked =
    (what: string, request: (name: string, ...rest: unknown[]) => Promise<unknown>) =>
    (given: unknown, ...rest: unknown[]) => {
      try {
        const name = checkName(what, given);
        if (what !== 'waitFor' && names.size === names.add(name).size)
          throw misuse(
            `The name "${name}" is used twice in one call. Each step, sleep and question needs its own: in a loop, add the count.`,
          );
        return request(name, ...rest);
      } catch (error) {
        maker.fail(error);
        return new Promise(() => {});
      }
    };
  return {
    step: checked('step', (name, run) => {
      if (typeof run !== 'function') throw misuse(`step("${name}") needs a function as its second argument.`);
      return maker.step(name, run as StepFunction);
    }),
    sleep: checked('sleep', (name, duration) => {
      const deadline = deadlineOf(`The duration of sleep("${name}")`, duration);
      return maker.wait({ kind: 'timer', id: `timer:${name}`, name, deadline });
    }),
    waitFor: checked('waitFor', (name, options) => {
      const count = (timesAwaited.get(name) ?? 0) + 1;
      timesAwaited.set(name, count);
      const deadline = timeoutOf(`waitFor("${name}")`, options);
      return maker.wait({
        kind: 'notification',
        id: `notification:${count}:${name}`,
        name,
        deadline,
        ordinal: maker.nextOrdinal(name),
      });
    }),
    ask: checked('ask', (name, question, options) => {
      if (typeof question !== 'string' || !question.trim())
        throw misuse(`ask("${name}") needs the question as its second argument.`);
      const deadline = timeoutOf(`ask("${name}")`, options);
      return maker.wait({ kind: 'question', id: `question:${name}`, name, question, deadline });
    }),
  } as DurableFunctions;
}

export function misuse(message: string): EvercrewError {
  return new EvercrewError('BAD_REQUEST', message);
}

function checkName(what: string, name: unknown): string {
  if (typeof name === 'string' && name !== '' && name.length <= MAX_STEP_NAME_CHARS) return name;
  throw misuse(`The first argument of ${what}() must be a text of 1 to ${MAX_STEP_NAME_CHARS} characters.`);
}

export function deadlineOf(what: string, duration: unknown): Deadline {
  const isMoment = duration instanceof Date;
  const ms = isMoment ? +duration - Date.now() : typeof duration === 'string' ? parseTimeSpan(duration) : duration;
  if (typeof ms !== 'number' || Number.isNaN(ms)) {
    const given =
      typeof duration === 'string' ? JSON.stringify(cut(duration, 100)) : isMoment ? duration : typeof duration;
    const rule = 'milliseconds, a Date, or a text with the unit ms, s, min, h, d or w, such as "90s" or "3d"';
    throw misuse(`${what} must be ${rule}, not ${Number.isNaN(duration) ? duration : given}.`);
  }
  if (ms > MAX_WAIT_MS) throw misuse(`${what} may be at most ten years. A number is a length of time, not a moment.`);
  return isMoment ? { at: Math.max(0, +duration) } : { ms: Math.max(0, Math.ceil(ms)) };
}

function timeoutOf(what: string, options: unknown): Deadline | undefined {
  if (options === undefined) return undefined;
  const { timeout, ...others } = Object(options);
  if (typeof options !== 'object' || options instanceof Date || Object.keys(others).length > 0)
    throw misuse(`${what} takes only the option "timeout", as in { timeout: '7d' }.`);
  return timeout === undefined ? undefined : deadlineOf(`The timeout of ${what}`, timeout);
}
