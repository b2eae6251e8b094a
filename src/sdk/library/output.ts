import type { AgentDefinition } from '../../agent/definition.ts';
import { checkWith, jsonSchemaOf, type StandardSchema } from '../../agent/skills/standard-schema.ts';
import { EvercrewError, messageOf } from '../../protocol/errors.ts';
import type { Json, JsonObject } from '../../protocol/json.ts';
import type { Attached } from '../../protocol/turn-options.ts';

/** A Zod schema, or a JSON Schema. */
export type OutputOption = StandardSchema | { '~standard'?: never; [keyword: string]: unknown };

/** The value that a result has under this schema. */
export type OutputOf<Schema> = Schema extends StandardSchema<infer Value> ? Value : Json;

/**
 * @internal What to send for an `output` option. A Zod schema is also kept under `name`, so that this process can show the
 * model what its refinements refuse.
 */
export function outputFields(
  agent: AgentDefinition,
  name: string,
  output: unknown,
): Pick<Attached, 'output' | 'outputSource'> {
  if (!isStandard(output)) return { output: output as JsonObject | undefined };
  agent.keepOutputSource(name, output);
  try {
    return { output: jsonSchemaOf(output, { isForSkill: false }) as JsonObject, outputSource: name };
  } catch (error) {
    throw new EvercrewError(
      'BAD_REQUEST',
      `The output schema cannot be turned into a JSON Schema: ${messageOf(error)}`,
    );
  }
}

/** @internal Applies a Zod schema's transforms. It throws if another process has made a value that a refinement refuses. */
export async function typedValue(output: unknown, value: Json): Promise<unknown> {
  if (!isStandard(output)) return value;
  const checked = await checkWith(output, value, 'the value');
  if ('value' in checked) return checked.value;
  throw new Error(`The model's result did not fit the output schema. ${checked.problems.join('; ')}.`);
}

function isStandard(schema: unknown): schema is StandardSchema {
  return '~standard' in Object(schema);
}
