/** A skill's parameters, from any of the ways to declare them. */

import type { ValidateFunction } from 'ajv';
import { compileJsonSchema } from '../../common/ajv.ts';
import { EvercrewError, messageOf } from '../../protocol/errors.ts';
import { isRecord, type JsonObject } from '../../protocol/json.ts';
import { coerce, NATIVE } from './coerce.ts';
import { mapSchemas } from './json-schema.ts';
import {
  type Checked,
  checkWith,
  type Issue,
  jsonSchemaOf,
  type StandardSchema,
  wordIssues,
} from './standard-schema.ts';

export interface Inputs {
  /** What the model is shown. */
  schema: JsonObject;
  /** Returns the arguments as the skill takes them, or what is wrong with them. */
  check(args: unknown): Promise<Checked>;
}

export function declaredInputs(skill: string, inputs: object): Inputs {
  const refuse = (problem: string) => new EvercrewError('SETUP', `The inputs of skill "${skill}" ${problem}`);
  const standard = '~standard' in inputs ? (inputs as StandardSchema) : undefined;
  let described: unknown;
  try {
    described = JSON.parse(JSON.stringify(standard ? jsonSchemaOf(standard) : inputs));
  } catch (error) {
    throw refuse(`cannot be turned into a JSON Schema: ${messageOf(error)}`);
  }
  if (!isRecord(described) || (described.type ?? (described.properties && 'object')) !== 'object') {
    throw refuse('must describe an object: z.object({ … }), or { type: "object", properties: { … } }.');
  }
  const { $schema, ...rest } = described as JsonObject;
  const schema = { type: 'object', properties: {}, ...rest };
  const check: Inputs['check'] = standard
    ? (args) => checkWith(standard, args, 'arguments')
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

export function jsonSchemaCheck(skill: string, schema: JsonObject, dialect?: unknown): Inputs['check'] {
  let validate: ValidateFunction | undefined;
  return async (args) => {
    validate ??= compile(skill, schema, dialect);
    return validate(args) ? { value: args } : { problems: wordIssues(issuesOf(validate), 'arguments') };
  };
}

/** What the latest run of a compiled JSON Schema found wrong. */
export function issuesOf({ errors }: Pick<ValidateFunction, 'errors'>): Issue[] {
  return (errors ?? []).map(({ instancePath, message, params }) => {
    const detail = params.additionalProperty ?? params.allowedValues;
    return {
      path: instancePath.split('/').slice(1),
      message: `${message}${detail === undefined ? '' : ` (${JSON.stringify(detail)})`}`,
    };
  });
}

function compile(skill: string, schema: JsonObject, dialect: unknown): ValidateFunction {
  try {
    return compileJsonSchema(schema, { dialect: /draft-0\d/.test(String(dialect)) ? 'draft-07' : '2020-12' });
  } catch (error) {
    throw new EvercrewError('SETUP', `The inputs of skill "${skill}" are not a valid JSON Schema: ${messageOf(error)}`);
  }
}
