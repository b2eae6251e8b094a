/** A skill's parameters, from any of the ways to declare them. */

import type { ValidateFunction } from 'ajv';
import { z } from 'zod';
import { compileJsonSchema } from '../../common/ajv.ts';
import { EvercrewError, messageOf } from '../../protocol/errors.ts';
import { isRecord, type JsonObject } from '../../protocol/json.ts';
import { coerce, NATIVE } from './coerce.ts';
import { mapSchemas } from './json-schema.ts';

export interface Inputs {
  /** What the model is shown. */
  schema: JsonObject;
  /** Returns the arguments as the skill takes them, or what is wrong with them. */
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
  const check: Inputs['check'] = standard
    ? async (args) => {
        const { value, issues } = await standard.validate(args);
        return issues ? { problems: issues.map(wordIssue) } : { value };
      }
    : jsonSchemaCheck(skill, schema, $schema);
  return { schema: mapSchemas(schema, forModel), check: lenient(schema, check) };
}

/** OpenAI and Gemini refuse a whole request for one array that does not say what it holds. */
function forModel({ [NATIVE]: _native, ...schema }: JsonObject): JsonObject {
  return [schema.type].flat().includes('array') && !('items' in schema) ? { ...schema, items: {} } : schema;
}

/** Makes a check take arguments as they were meant, such as "3" for a number. */
export function lenient(schema: JsonObject, check: Inputs['check']): Inputs['check'] {
  return async (args) => {
    const { value, problems } = coerce(args, schema);
    if (problems.length > 0) return { problems };
    if (value === args) return check(args);
    // A schema with a preprocessing step of its own may want the value as it came.
    const asMeant = await check(value).catch(() => undefined);
    if (asMeant && 'value' in asMeant) return asMeant;
    const verdict = await check(args);
    return 'value' in verdict ? verdict : (asMeant ?? verdict);
  };
}

function describe(inputs: StandardSchema): object {
  const { jsonSchema, vendor } = inputs['~standard'];
  if ('_zod' in inputs) return describeZod(inputs as unknown as z.ZodType);
  if (jsonSchema) return jsonSchema.input({ target: 'draft-2020-12' });
  throw new Error(`this version of ${vendor} cannot describe its schemas. Use Zod 4, or a JSON Schema.`);
}

/** Zod has no JSON form for a date, a bigint, a set or a map, so each is given one. */
function describeZod(schema: z.core.$ZodType, outer: unknown[] = []): object {
  if (outer.includes(schema)) return {};
  const { $schema: _dialect, ...described } = z.toJSONSchema(schema, {
    io: 'input',
    unrepresentable: 'any',
    override({ zodSchema, jsonSchema }) {
      const { def } = zodSchema._zod;
      const show = (form: object) => Object.assign(jsonSchema, form, { [NATIVE]: def.type });
      if (def.type === 'bigint') show({ type: 'string', pattern: '^-?[0-9]+$' });
      if (def.type === 'set')
        show({ type: 'array', uniqueItems: true, items: describeZod(def.valueType, [...outer, schema]) });
      if (def.type === 'map')
        show({ type: 'object', additionalProperties: describeZod(def.valueType, [...outer, schema]) });
      // `z.coerce.date()` reads a text by itself, and more kinds of text.
      if (def.type === 'date')
        Object.assign(jsonSchema, { type: 'string', format: 'date-time' }, !def.coerce && { [NATIVE]: 'date' });
    },
  });
  return described;
}

export function jsonSchemaCheck(skill: string, schema: JsonObject, dialect?: unknown): Inputs['check'] {
  let validate: ValidateFunction | undefined;
  return async (args) => {
    validate ??= compile(skill, schema, dialect);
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

function compile(skill: string, schema: JsonObject, dialect: unknown): ValidateFunction {
  try {
    return compileJsonSchema(schema, { dialect: /draft-0\d/.test(String(dialect)) ? 'draft-07' : '2020-12' });
  } catch (error) {
    throw new EvercrewError('SETUP', `The inputs of skill "${skill}" are not a valid JSON Schema: ${messageOf(error)}`);
  }
}
