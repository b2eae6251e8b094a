/** A skill's parameters, from any of the ways to declare them. */
import type { ValidateFunction } from 'ajv';
import { z } from 'zod';
import { EvercrewError, messageOf } from '../protocol/errors.ts';
import { isRecord, type JsonObject } from '../protocol/json.ts';

export interface Inputs {
  /** What the model is shown. */
  schema: JsonObject;
  /** Gives the arguments as the skill takes them, or what is wrong with them. */
  check(args: unknown): Promise<{ value: unknown } | { problems: string[] }>;
}

/** The part of a Zod schema that is used here. Other Standard Schema libraries have it too. */
export interface StandardSchema<Output = unknown> {
  readonly '~standard': {
    readonly vendor: string;
    readonly types?: { readonly output: Output } | undefined;
    validate(value: unknown): Verdict | Promise<Verdict>;
    readonly jsonSchema?: { input(options: { target: string; libraryOptions?: Record<string, unknown> }): object };
  };
}
type Key = PropertyKey | { readonly key: PropertyKey };
type Issue = { message: string; path?: readonly Key[] | undefined };
type Verdict = { value?: unknown; issues?: readonly Issue[] | undefined };

export function declaredInputs(skill: string, inputs: object): Inputs {
  const refuse = (problem: string) => new EvercrewError('SETUP', `The inputs of skill "${skill}" ${problem}`);
  const standard = '~standard' in inputs ? (inputs as StandardSchema)['~standard'] : undefined;
  let described: unknown;
  try {
    described = JSON.parse(JSON.stringify(standard ? describe(inputs as StandardSchema) : inputs));
  } catch (error) {
    throw refuse(`cannot be turned into a JSON Schema: ${messageOf(error)}`);
  }
  if (!isRecord(described) || (described.type ?? (described.properties && 'object')) !== 'object') {
    throw refuse('must describe an object: z.object({ … }), or { type: "object", properties: { … } }.');
  }
  const { $schema, ...rest } = described as JsonObject;
  const schema = { type: 'object', properties: {}, ...rest };
  if (!standard) return { schema, check: jsonSchemaCheck(skill, schema, $schema) };
  return {
    schema,
    async check(args) {
      const { value, issues } = await standard.validate(args);
      return issues ? { problems: issues.map(wordIssue) } : { value };
    },
  };
}

function describe(inputs: StandardSchema): object {
  const { jsonSchema, vendor } = inputs['~standard'];
  if ('_zod' in inputs) return z.toJSONSchema(inputs as unknown as z.ZodType, { io: 'input', unrepresentable: 'any' });
  if (jsonSchema) return jsonSchema.input({ target: 'draft-2020-12' });
  throw new Error(`this version of ${vendor} cannot describe its schemas. Use Zod 4, or a JSON Schema.`);
}

export function jsonSchemaCheck(skill: string, schema: JsonObject, dialect?: unknown): Inputs['check'] {
  let compiled: Promise<ValidateFunction> | undefined;
  return async (args) => {
    compiled ??= compile(skill, schema, dialect);
    const validate = await compiled;
    return validate(args) ? { value: args } : { problems: issuesOf(validate).map(wordIssue) };
  };
}

/** What the latest run of a compiled JSON Schema found wrong. */
export function issuesOf({ errors }: ValidateFunction): Issue[] {
  return (errors ?? []).map(({ instancePath, message, params }) => {
    const detail = params.additionalProperty ?? params.allowedValues;
    return {
      path: instancePath.split('/').slice(1),
      message: `${message}${detail === undefined ? '' : ` (${JSON.stringify(detail)})`}`,
    };
  });
}

function wordIssue({ path = [], message }: Issue): string {
  const nameOf = (key: Key) => String(typeof key === 'object' ? key.key : key);
  return `${path.map(nameOf).join('.') || 'arguments'}: ${message}`;
}

async function compile(skill: string, schema: JsonObject, dialect: unknown): Promise<ValidateFunction> {
  const isOld = /draft-0\d/.test(String(dialect));
  const Ajv = isOld ? (await import('ajv')).Ajv : (await import('ajv/dist/2020.js')).Ajv2020;
  const options = { strict: false, allErrors: true, useDefaults: true, validateFormats: false, ownProperties: true };
  try {
    return new Ajv({ ...options, logger: false }).compile(schema);
  } catch (error) {
    throw new EvercrewError('SETUP', `The inputs of skill "${skill}" are not a valid JSON Schema: ${messageOf(error)}`);
  }
}
