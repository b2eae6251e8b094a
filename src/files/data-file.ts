import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import type * as Yaml from 'yaml';
import { EvercrewError, messageOf } from '../protocol/errors.ts';
import { decodeText, UNREADABLE } from './decode-text.ts';

/** Reads JSON or YAML as editors save it. An error names the line, and quotes nothing: the file may hold tokens. */
export function readDataFile(path: string): unknown {
  const text = read(path).replace(/\r\n?/g, '\n');
  const refuse = (offset: number, problem: string) => {
    const lines = text.slice(0, offset).split('\n');
    const place = `line ${lines.length}, column ${(lines.at(-1)?.length ?? 0) + 1}`;
    return new EvercrewError('SETUP', `${path}, ${place}: ${problem}.`);
  };
  const unreadable = text.indexOf(UNREADABLE);
  if (unreadable >= 0) throw refuse(unreadable, 'this is not valid Unicode. Save the file as UTF-8');

  // YAML's parser reads JSON too, and unlike JSON.parse it says where a fault is, and refuses a key that comes twice.
  const { parseDocument }: typeof Yaml = createRequire(import.meta.url)('yaml');
  const isJson = /\.json$/i.test(path);
  const document = parseDocument(text, { prettyErrors: false, ...(isJson && { schema: 'json' }) });
  const [fault] = [...document.errors, ...document.warnings];
  if (fault) {
    const isBare = isJson && fault.code === 'TAG_RESOLVE_FAILED';
    throw refuse(
      fault.pos[0],
      isBare
        ? 'JSON needs straight double quotes here, and has no comments'
        : fault.message.replace(/:? ?".*|: .*/s, ''),
    );
  }
  try {
    return document.toJS();
  } catch {
    throw new EvercrewError('SETUP', `${path} has a value that starts with * and is no alias. Put it in quotes.`);
  }
}

function read(path: string): string {
  try {
    return decodeText(readFileSync(path)).text;
  } catch (error) {
    throw new EvercrewError('SETUP', `Cannot read ${path}: ${messageOf(error)}.`);
  }
}
