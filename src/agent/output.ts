/** Checks output schemas, and a model's replies against them. It needs no structured-output mode of the model's server. */
import { compileUntrusted } from '../common/ajv.ts';
import { EvercrewError, messageOf } from '../protocol/errors.ts';
import { parseExactJson } from '../protocol/exact-json.ts';
import { type Json, type JsonObject, nestsTooDeep } from '../protocol/json.ts';
import { MAX_OUTPUT_SCHEMA_BYTES } from '../protocol/limits.ts';
import { cut } from '../protocol/text.ts';
import { issuesOf } from './skills/inputs.ts';
import { checkWith, type StandardSchema, wordIssues } from './skills/standard-schema.ts';

const MAX_COMPILED = 100;
const MAX_PROBLEMS = 10;
/** A schema with none of these would let everything through. It is most likely an example of the value instead. */
const KEYWORDS = ['type', 'properties', 'items', 'enum', 'const', 'anyOf', 'oneOf', 'allOf', '$ref'];

const compiled = new Map<string, ReturnType<typeof compileUntrusted>>();

/** What is wrong with an output schema, as words that can follow its name. */
export function outputSchemaProblem(schema: JsonObject): string | undefined {
  const bytes = Buffer.byteLength(JSON.stringify(schema));
  if (bytes > MAX_OUTPUT_SCHEMA_BYTES) return `has ${bytes} bytes, over the limit of ${MAX_OUTPUT_SCHEMA_BYTES}`;
  if (!KEYWORDS.some((keyword) => keyword in schema)) return 'is not a JSON Schema: it has no "type"';
  try {
    // A schema that refers only to itself compiles, and then never ends a check.
    validatorFor(schema)(null);
    return undefined;
  } catch (error) {
    return `is not a valid JSON Schema: ${cut(messageOf(error), 500)}`;
  }
}

export function assertOutputSchema(schema: JsonObject | undefined): void {
  const problem = schema && outputSchemaProblem(schema);
  if (problem) throw new EvercrewError('BAD_REQUEST', `The output schema ${problem}.`);
}

/** The value in a reply, or why there is none that fits. `source` is the Zod schema that `schema` was made from. */
export async function readOutput(
  reply: string,
  schema: JsonObject,
  source?: StandardSchema,
): Promise<{ value: Json } | { problems: string }> {
  let problems: string[] | undefined;
  for (const value of valuesIn(reply, schema)) {
    const found = await problemsOf(value, schema, source).catch((error) => [
      `it could not be checked: ${messageOf(error)}`,
    ]);
    if (found.length === 0) return { value };
    problems ??= found;
  }
  return { problems: problems ? cut(`${problems.slice(0, MAX_PROBLEMS).join('; ')}.`, 2000) : 'It is not valid JSON.' };
}

async function problemsOf(value: Json, schema: JsonObject, source?: StandardSchema): Promise<string[]> {
  const problems = wordIssues(issuesOf({ errors: validatorFor(schema)(value) }), 'the value');
  const checked = source && problems.length === 0 && (await checkWith(source, structuredClone(value), 'the value'));
  return checked && 'problems' in checked ? checked.problems : problems;
}

/** Models put JSON in a code fence, or write a sentence around it, however they are asked. */
function valuesIn(reply: string, { type }: JsonObject): Json[] {
  const text = reply.trim();
  const between = (open: string, close: string) => text.slice(text.indexOf(open), text.lastIndexOf(close) + 1);
  const fenced = text.split('```').filter((_, index) => index % 2 === 1);
  const bracket = text.search(/[[{]/);
  const outermost = text[bracket] === '[' ? between('[', ']') : between('{', '}');
  const whole = parsed(text);
  const values =
    whole.length > 0
      ? whole
      : [...fenced.slice(-1).map((block) => block.replace(/^json\w*/i, '')), outermost].flatMap(parsed);
  return type === 'string' && text ? [...values, text] : values;
}

function parsed(text: string): Json[] {
  try {
    return nestsTooDeep(text) ? [] : [parseExactJson(text)];
  } catch {
    return [];
  }
}

function validatorFor({ $schema, ...schema }: JsonObject) {
  const dialect = /draft-0\d|2019-09/.exec(String($schema))?.[0] ?? '2020-12';
  const key = dialect + JSON.stringify(schema);
  const validate = compiled.get(key) ?? compileUntrusted(schema, dialect);
  if (compiled.size >= MAX_COMPILED) compiled.clear();
  compiled.set(key, validate);
  return validate;
}
