import type { ErrorObject } from 'ajv';
import { compileJsonSchema } from '../../common/ajv.ts';
import { messageOf } from '../../protocol/errors.ts';
import { isRecord } from '../../protocol/json.ts';
import { cut } from '../../protocol/text.ts';
import { SwarmError } from './errors.ts';

const MAX_PROBLEMS = 5;

/** Fills the defaults into the value, and says what is wrong with it, if anything. It quotes none of the value. */
export type Check = (value: unknown) => string | undefined;

export function compileSchema(schema: unknown, what: string, root: string): Check {
  try {
    if (!isRecord(schema)) throw new Error('it must be an object');
    const { $schema, $async: _async, ...rules } = schema;
    const validate = compileJsonSchema(rules, { dialect: String($schema) });
    return (value) => {
      if (validate(value)) return undefined;
      const errors = (validate.errors ?? []).slice(0, MAX_PROBLEMS);
      return errors.map((error) => explain(error, root)).join('; ');
    };
  } catch (cause) {
    throw new SwarmError('SETUP', `${what} is not a JSON Schema: ${messageOf(cause)}.`, { cause });
  }
}

function explain({ instancePath, keyword, params, message }: ErrorObject, root: string): string {
  const at = (...more: unknown[]) => `"${cut([root, ...instancePath.split('/').slice(1), ...more].join('.'), 100)}"`;
  if (keyword === 'required') return `${at(params.missingProperty)} is missing`;
  if (keyword === 'additionalProperties') return `${at(params.additionalProperty)} is not allowed`;
  if (keyword === 'enum') return `${at()} must be one of ${cut(JSON.stringify(params.allowedValues), 200)}`;
  return `${at()} ${message?.replace('NOT', 'not')}`;
}
