import { existsSync } from 'node:fs';
import { readDataFile } from '../common/files/data-file.ts';
import { EvercrewError, messageOf } from '../protocol/errors.ts';
import { parseExactJson } from '../protocol/exact-json.ts';
import { isRecord, type JsonObject } from '../protocol/json.ts';
import { textOf } from './input.ts';
import { oneLine } from './text.ts';

/** Reads an option's value: JSON itself, a file's data, or with `-`, the JSON on standard input. */
export async function dataOf(argument: string, what: string): Promise<unknown> {
  const text = await textOf(argument);
  try {
    return parseExactJson(text);
  } catch (error) {
    if (argument !== '-' && existsSync(argument)) return readDataFile(argument);
    const problem =
      argument === '-' || /^\s*[{["']/.test(text)
        ? `is not valid JSON: ${oneLine(messageOf(error))}`
        : `is not JSON, and there is no file "${oneLine(argument)}"`;
    throw new EvercrewError('BAD_REQUEST', `${what} ${problem}.`);
  }
}

export async function schemaOf(argument: string | undefined): Promise<JsonObject | undefined> {
  if (argument === undefined) return undefined;
  const schema = await dataOf(argument, 'The output schema');
  if (isRecord(schema)) return schema as JsonObject;
  throw new EvercrewError('BAD_REQUEST', 'The output schema must be a JSON Schema, as an object.');
}
