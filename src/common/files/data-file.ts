import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import type * as Yaml from 'yaml';
import { EvercrewError, messageOf } from '../../protocol/errors.ts';
import { fitsNumber } from '../../protocol/exact-json.ts';
import { decodeText, UNREADABLE } from './decode-text.ts';

export interface DataFile {
  value: unknown;
  /** The line of the field at this path or, if it is not there, of the nearest that holds it. */
  lineOf(path: PropertyKey[]): number;
}

export function readDataFile(path: string): unknown {
  return openDataFile(path).value;
}

/** Reads JSON or YAML as editors save it. An error names the line, and quotes nothing: the file may hold tokens. */
export function openDataFile(path: string): DataFile {
  const text = read(path).replace(/\r\n?/g, '\n');
  const refuse = (offset: number, problem: string) => {
    const lines = text.slice(0, offset).split('\n');
    const place = `line ${lines.length}, column ${(lines.at(-1)?.length ?? 0) + 1}`;
    return new EvercrewError('SETUP', `${path}, ${place}: ${problem}.`);
  };
  const unreadable = text.indexOf(UNREADABLE);
  if (unreadable >= 0) throw refuse(unreadable, 'this is not valid Unicode. Save the file as UTF-8');

  // YAML's parser reads JSON too, and unlike JSON.parse it says where a fault is, and refuses a key that comes twice.
  const { parseDocument, isMap, isNode, isScalar, visit }: typeof Yaml = createRequire(import.meta.url)('yaml');
  const isJson = /\.json$/i.test(path);
  const document = parseDocument(text, { prettyErrors: false, logLevel: 'error', ...(isJson && { schema: 'json' }) });
  const [fault] = [...document.errors, ...document.warnings];
  if (fault) {
    const fence = text.search(/^```/m);
    if (fence >= 0) throw refuse(fence, 'this is a Markdown fence. Remove it');
    const [line = ''] = text.slice(text.lastIndexOf('\n', fault.pos[0]) + 1).split('\n', 1);
    if (line.includes('\u00a0')) throw refuse(fault.pos[0], 'this line has a no-break space. Use an ordinary one');
    const isBare = isJson && /TAG_RESOLVE_FAILED|IMPLICIT_KEY|BAD_SCALAR_START/.test(fault.code);
    throw refuse(
      fault.pos[0],
      isBare
        ? 'JSON needs straight double quotes here, and has no comments or other text around it'
        : fault.message.replace(/:? ?".*|: .*/s, ''),
    );
  }
  visit(document, {
    // A number that JavaScript would round, such as a 19-digit id, keeps its digits as a text.
    Scalar(_key, node) {
      const digits = node.source?.replace(/^\+/, '') ?? '';
      if (typeof node.value === 'number' && /^-?\d/.test(digits) && !fitsNumber(digits)) node.value = digits;
    },
  });
  const offsetOf = (field: PropertyKey[]): number => {
    if (field.length === 0) return document.contents?.range[0] ?? 0;
    const parent = document.getIn(field.slice(0, -1), true);
    const pair = isMap(parent)
      ? parent.items.find(({ key }) => isScalar(key) && key.value === field.at(-1))
      : undefined;
    const node = pair?.key ?? document.getIn(field, true);
    return (isNode(node) ? node.range?.[0] : undefined) ?? offsetOf(field.slice(0, -1));
  };
  try {
    return { value: document.toJS(), lineOf: (field) => text.slice(0, offsetOf(field)).split('\n').length };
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
