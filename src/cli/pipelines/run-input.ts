import { existsSync } from 'node:fs';
import { readDataFile } from '../../common/files/data-file.ts';
import { EvercrewError, messageOf } from '../../protocol/errors.ts';
import { parseExactJson } from '../../protocol/exact-json.ts';
import { textOf } from '../input.ts';
import { oneLine } from '../text.ts';

/** Reads `--input`: JSON itself, a file's data, or with `-`, the JSON on standard input. */
export async function readRunInput(argument: string): Promise<unknown> {
  const text = await textOf(argument);
  try {
    return parseExactJson(text);
  } catch (error) {
    if (argument !== '-' && existsSync(argument)) return readDataFile(argument);
    const problem =
      argument === '-' || /^\s*[{["']/.test(text)
        ? `is not valid JSON: ${oneLine(messageOf(error))}`
        : `is not JSON, and there is no file "${oneLine(argument)}"`;
    throw new EvercrewError('BAD_REQUEST', `The input ${problem}.`);
  }
}
