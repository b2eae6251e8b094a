/** The options with which an agent fits itself to each user. They run the user's code, so no transaction waits for them. */

import { z } from 'zod';
import { isTimeZone } from '../common/cron/time-zone.ts';
import { within } from '../common/timing.ts';
import { EvercrewError, messageOf } from '../protocol/errors.ts';
import type { Json, JsonObject } from '../protocol/json.ts';
import type { UserLimits } from '../protocol/resources.ts';
import { parse } from '../protocol/schemas/parse.ts';
import { cut } from '../protocol/text.ts';
import { redact } from './models/secrets.ts';
import type { Audience, Skill } from './skills/skill.ts';
import { checkWith, jsonSchemaOf, type StandardSchema } from './skills/standard-schema.ts';

const HOOK_MS = 30_000;

type Awaitable<T> = T | Promise<T>;

export interface HookOptions<Context = Json | undefined, Given = Context> {
  /** The system prompt. A function is called before each model call. */
  behavior?: string | ((audience: Audience<NoInfer<Context>>) => Awaitable<string>);
  /** A Zod schema. Work with a context that does not fit is refused, and skills get the checked, typed value. */
  contextSchema?: StandardSchema<Context, Given>;
  /** What each user may spend with this agent. Default: no limits. */
  userLimits?: UserLimits | ((user: string) => Awaitable<UserLimits | undefined>);
  /** Lets the model set, list and cancel schedules for its chat. The default `timezone` is that of the process. */
  schedules?:
    | boolean
    | { timezone?: string | ((audience: Audience<NoInfer<Context>>) => Awaitable<string | undefined>) };
}

const TimeZone = z.string().refine(isTimeZone, 'must be a time zone such as Europe/Paris').optional();
const Count = z.number().int().min(0).optional();
const Limits = z.strictObject({
  messagesPerMinute: Count,
  tokensPerDay: Count,
  usdPerDay: z.number().min(0).optional(),
  runningJobs: z.number().int().min(1).optional(),
});

export const HOOK_OPTIONS = {
  behavior: z
    .custom<HookOptions['behavior']>(
      (value) => ['string', 'function'].includes(typeof value),
      'must be a string, or a function that returns one',
    )
    .optional(),
  contextSchema: z
    .custom<HookOptions['contextSchema']>((value) => '~standard' in Object(value), 'must be a Zod schema')
    .optional(),
  userLimits: z.custom<HookOptions['userLimits']>().optional(),
  schedules: z.custom<HookOptions['schedules']>().optional(),
};

export class AgentHooks {
  /** The limits of any user; for a function, those that hold until it has been called for that user. */
  readonly usualLimits?: UserLimits;
  readonly hasLimitsFunction: boolean;
  readonly #agent: string;
  readonly #options: HookOptions;

  constructor(agent: string, options: HookOptions) {
    const { userLimits } = options;
    this.#agent = agent;
    this.#options = options;
    this.hasLimitsFunction = typeof userLimits === 'function';
    this.usualLimits = this.hasLimitsFunction
      ? { runningJobs: 1 }
      : parse(Limits.optional(), userLimits, `The userLimits of "${agent}"`, 'SETUP');
    const { schedules = false } = options;
    const timezone = typeof Object(schedules).timezone === 'function' ? z.unknown() : TimeZone;
    if (typeof schedules !== 'boolean')
      parse(z.strictObject({ timezone }), schedules, `The schedules of "${agent}"`, 'SETUP');
  }

  get hasBehaviorFunction(): boolean {
    return typeof this.#options.behavior === 'function';
  }

  get hasSchedules(): boolean {
    return Boolean(this.#options.schedules);
  }

  get hasContextSchema(): boolean {
    return this.#options.contextSchema !== undefined;
  }

  /** As much of the `contextSchema` as JSON Schema can say. */
  get contextJsonSchema(): JsonObject | undefined {
    const { contextSchema } = this.#options;
    try {
      return contextSchema && JSON.parse(JSON.stringify(jsonSchemaOf(contextSchema)));
    } catch {
      // It is still checked in full by the process that runs the work.
      return undefined;
    }
  }

  /** The context as skills get it. It throws if the context does not fit. */
  async readContext(context: Json | undefined): Promise<Json | undefined> {
    const { contextSchema } = this.#options;
    if (!contextSchema) return context;
    const check = (value: unknown) => this.#call('contextSchema', () => checkWith(contextSchema, value, 'context'));
    let verdict = await check(context);
    // With no context at all, an object's defaults should still apply, and an error should name the missing fields.
    if (context === undefined && 'problems' in verdict) verdict = await check({});
    if ('value' in verdict) return verdict.value as Json | undefined;
    throw contextRefusal(this.#agent, verdict.problems);
  }

  async behavior(audience: Audience): Promise<string> {
    const { behavior = '' } = this.#options;
    if (typeof behavior === 'string') return behavior;
    return this.#call('behavior', async () => parse(z.string(), await behavior(audience), 'What it returned'));
  }

  async isEnabled({ name, enabled }: Skill, audience: Audience): Promise<boolean> {
    return enabled === undefined || Boolean(await this.#call(`skill ${name}'s enabled`, () => enabled(audience)));
  }

  async timeZone(audience: Audience): Promise<string> {
    const { schedules } = this.#options;
    const option = typeof schedules === 'object' ? schedules.timezone : undefined;
    const zone =
      typeof option === 'function'
        ? await this.#call('timezone of schedules', async () =>
            parse(TimeZone, await option(audience), 'What it returned'),
          )
        : option;
    const own = new Intl.DateTimeFormat().resolvedOptions().timeZone;
    return zone ?? (isTimeZone(own) ? own : 'UTC');
  }

  async limitsFor(user: string): Promise<UserLimits> {
    const { userLimits } = this.#options;
    if (typeof userLimits !== 'function') return this.usualLimits ?? {};
    return this.#call('userLimits', async () => parse(Limits, (await userLimits(user)) ?? {}, 'What it returned'));
  }

  async #call<T>(option: string, hook: () => Awaitable<T>): Promise<T> {
    const run = async () => ({ value: await hook() });
    const failure = (why: string, cause?: unknown) =>
      new EvercrewError('SETUP', `In the agent "${this.#agent}", the ${option} ${why}`, { cause });
    const outcome = await within(HOOK_MS, run()).catch((error) => {
      throw failure(`failed: ${cut(redact(messageOf(error), []))}`, error);
    });
    if (!outcome) throw failure(`did not return within ${HOOK_MS / 1000} s.`);
    return outcome.value;
  }
}

export function contextRefusal(agent: string, problems: string[]): EvercrewError {
  const message = `The context does not fit the contextSchema of "${agent}". ${problems.join('; ')}`;
  return new EvercrewError('BAD_REQUEST', cut(message));
}
