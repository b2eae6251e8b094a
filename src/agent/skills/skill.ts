/// <reference types="node" preserve="true" />

import { createHash } from 'node:crypto';
import { z } from 'zod';
import type { FileData } from '../../common/files/file-data.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import { type Json, type JsonObject, present } from '../../protocol/json.ts';
import { MAX_SKILL_RETRIES } from '../../protocol/limits.ts';
import type { FileInfo } from '../../protocol/resources.ts';
import { APPROVERS, type Approver } from '../../protocol/resources.ts';
import { parse } from '../../protocol/schemas/parse.ts';
import type { DurableFunctions } from './durable.ts';
import { inferParameters } from './infer-parameters.ts';
import { declaredInputs, type Inputs, jsonSchemaCheck, lenient } from './inputs.ts';

/** Whom an agent is working for. */
export type Audience<Context = Json | undefined> = {
  /** The owner of the chat or job, if it has one. */
  user?: string;
} & (undefined extends Context ? { context?: Context } : { context: Context });

/** Where a skill is called from. `context` is what the chat or job was given. */
export type SkillPlace<Context = Json | undefined> = Audience<Context> & { chatId?: string; jobId?: string };

/** The second argument of a skill. */
export type SkillContext<Context = Json | undefined> = SkillPlace<Context> & SkillRun & DurableFunctions;

/** The files of the chat or job that a skill is called in. */
export interface SkillFiles {
  /** Those that it was given, and those that skills have saved, oldest first. */
  list(): Promise<FileInfo[]>;
  read(id: string): Promise<Buffer>;
  /** Decodes a text file, in whichever encoding it was saved. */
  readText(id: string): Promise<string>;
  /** For a file that is too large to hold in memory. */
  stream(id: string): AsyncIterable<Uint8Array>;
  /** Saves a file for the user. If the call runs again, the file is replaced and keeps its id. */
  save(file: { name: string; type?: string; data: FileData }): Promise<FileInfo>;
}

interface SkillRun {
  files: SkillFiles;
  /** Aborts when the call is stopped, cancelled or out of time, or the process shuts down. */
  signal: AbortSignal;
  /** The same for every run of this call, and for no other call. */
  idempotencyKey: string;
  /** 1 for the first run of this call. Waking from a wait does not raise it. */
  attempt: number;
}

export interface SkillOptions<Args, Context = Json | undefined> {
  name: string;
  /** Tells the model when to use the skill. */
  description: string;
  process(args: Args, context: SkillContext<Context>): unknown;
  /** For each run, so time spent in a wait does not count. Default: ten minutes. */
  timeoutMs?: number;
  /** How often to run again after a throw. Default: 0. */
  retries?: number;
  /** Never start a call twice. If a crash cuts it off, the model is told that its outcome is unknown. */
  once?: boolean;
  /** Holds a call until a person approves it. */
  needsApproval?: boolean | ((args: Args, place: SkillPlace<Context>) => boolean | Promise<boolean>);
  /** With `user`, the owner of the chat or job may decide its approvals too. Default: `operator`. */
  approver?: Approver;
  /** Where this returns false, the model neither sees the skill nor can call it. */
  enabled?(audience: Audience<Context>): boolean | Promise<boolean>;
}

const JSON_TYPES = {
  Text: { type: 'string' },
  Number: { type: 'number' },
  Boolean: { type: 'boolean' },
  Object: { type: 'object' },
  Array: { type: 'array', items: {} },
  Any: {},
} satisfies Record<string, JsonObject>;

export interface ParameterOptions {
  type?: keyof typeof JSON_TYPES;
  description?: string;
  optional?: boolean;
}

interface ValueTypes {
  Text: string;
  Number: number;
  Boolean: boolean;
  Object: JsonObject;
  Array: Json[];
  Any: Json;
}

/** The arguments that a skill receives for these parameters. */
export type ArgumentsOf<In extends Record<string, ParameterOptions>> = {
  -readonly [Name in keyof In]:
    | (In[Name] extends { type: infer Type extends keyof ValueTypes } ? ValueTypes[Type] : string)
    | (In[Name] extends { optional: true } ? undefined : never);
};

/** Keeps a parameter that the function takes for a string from being given another type. */
type Agreeing<Args> = {
  [Name in keyof Args]?: NonNullable<Args[Name]> extends string
    ? ParameterOptions & { type?: 'Text' }
    : ParameterOptions;
};

/** What `addSkill` returns. */
export interface SkillHandle<Args = unknown> {
  /** The name by which the model knows the skill. */
  readonly name: string;
  /** Refines the parameters found in the skill's function, or adds to them. */
  in(parameters: Record<string, ParameterOptions> & Agreeing<Args>): SkillHandle<Args>;
  /**
   * @deprecated The function has this argument typed as a string, and a later call cannot change that. Give the same
   * object to `addSkill` as its option `in`, which types the arguments.
   */
  in(parameters: Record<string, ParameterOptions>): SkillHandle;
}

const Options = z.strictObject({
  name: z.string().trim().min(1).max(64),
  description: z.string().default(''),
  process: z.custom<SkillOptions<unknown>['process']>((value) => typeof value === 'function', 'must be a function'),
  inputs: z.custom<object>((value) => Object(value) === value, 'must be a Zod object or a JSON Schema').optional(),
  in: z.custom<Record<string, ParameterOptions>>().optional(),
  timeoutMs: z
    .number()
    .int()
    .min(1)
    .max(2 ** 31 - 1)
    .default(600_000),
  retries: z.number().int().min(0).max(MAX_SKILL_RETRIES).default(0),
  once: z.boolean().default(false),
  needsApproval: z
    .custom<Skill['needsApproval']>(
      (value) => ['boolean', 'function'].includes(typeof value),
      'must be true, false or a function of the arguments',
    )
    .optional(),
  approver: z.enum(APPROVERS).default('operator'),
  enabled: z.custom<Skill['enabled']>((value) => typeof value === 'function', 'must be a function').optional(),
});

const Refinements = z.record(
  z.string(),
  z.strictObject({
    type: z.enum(Object.keys(JSON_TYPES) as (keyof typeof JSON_TYPES)[]).optional(),
    description: z.string().optional(),
    optional: z.boolean().optional(),
  }),
);

/** Model servers refuse other characters in a name. Where that leaves nothing of it, a hash tells it from others. */
export function toolName(name: string): string {
  const plain = name.trim().replace(/[^\w-]/gu, '_');
  if (plain === name.trim() || /[a-z0-9]/i.test(plain)) return plain;
  return `skill_${createHash('sha256').update(name.trim().normalize()).digest('hex').slice(0, 8)}`;
}

export class Skill implements SkillHandle {
  readonly name: string;
  readonly description: string;
  readonly process: SkillOptions<unknown>['process'];
  readonly timeoutMs: number;
  readonly retries: number;
  readonly once: boolean;
  readonly needsApproval: SkillOptions<unknown>['needsApproval'];
  readonly approver: Approver;
  readonly enabled: SkillOptions<unknown>['enabled'];
  readonly #declared?: Inputs;
  #refinements?: Map<string, ParameterOptions>;
  #inferred?: Inputs;

  constructor(options: unknown) {
    const { name, inputs, in: parameters, ...rest } = parse(Options, options, 'The skill', 'SETUP');
    this.name = toolName(name);
    if (this.name.startsWith('_sre_')) {
      throw new EvercrewError('SETUP', `Names that start with _sre_ belong to the modes. Rename the skill "${name}".`);
    }
    if (rest.once && rest.retries > 0) {
      throw new EvercrewError('SETUP', `The skill "${name}" has once and retries, but a retry is a second start.`);
    }
    this.description = rest.description;
    this.process = rest.process;
    this.timeoutMs = rest.timeoutMs;
    this.retries = rest.retries;
    this.once = rest.once;
    this.needsApproval = rest.needsApproval;
    this.approver = rest.approver;
    this.enabled = rest.enabled;
    this.#declared = inputs && declaredInputs(name, inputs);
    if (parameters !== undefined) this.in(parameters);
  }

  in(parameters: Record<string, ParameterOptions>): this {
    if (this.#declared) {
      throw new EvercrewError(
        'SETUP',
        `The skill "${this.name}" has inputs, so describe its parameters there, not with .in().`,
      );
    }
    const refinements = parse(Refinements, parameters, `The .in() of skill "${this.name}"`, 'SETUP');
    this.#refinements = new Map([...(this.#refinements ?? []), ...Object.entries(refinements)]);
    this.#inferred = undefined;
    return this;
  }

  /** Inferring waits until now because `.in()` may follow `addSkill`. It throws if the parameters are unknown. */
  get inputs(): Inputs {
    if (this.#declared) return this.#declared;
    this.#inferred ??= this.#infer();
    return this.#inferred;
  }

  #infer(): Inputs {
    const found = inferParameters(this.process);
    if (!found && !this.#refinements) {
      throw new EvercrewError(
        'SETUP',
        `Cannot tell the parameters of the skill "${this.name}". Destructure its first argument, as in ` +
          '({ city }) => …, or declare them with inputs or .in().',
      );
    }
    const parameters = new Map<string, ParameterOptions>(found?.map(({ name, optional }) => [name, { optional }]));
    for (const [name, refinement] of this.#refinements ?? []) {
      parameters.set(name, { ...parameters.get(name), ...present(refinement) });
    }
    const required = [...parameters].filter(([, { optional }]) => !optional).map(([name]) => name);
    const schemaWith = (untyped: 'Text' | 'Any'): JsonObject => {
      const properties = [...parameters].map(([name, { type = untyped, description }]) => {
        return [name, { ...JSON_TYPES[type], ...present({ description }) }];
      });
      return { type: 'object', properties: Object.fromEntries(properties), required };
    };
    // That a parameter is text is only a guess, unless it was said: the model is told so, but nothing is refused for it.
    const check = lenient(schemaWith('Any'), jsonSchemaCheck(this.name, schemaWith('Any')));
    // Models send null for an optional parameter that they mean to leave out, and a default applies only to undefined.
    const isGiven = ([name, value]: [string, unknown]) => value !== null || !parameters.get(name)?.optional;
    return {
      schema: schemaWith('Text'),
      check: (args) => check(Object.fromEntries(Object.entries(args ?? {}).filter(isGiven))),
    };
  }
}
