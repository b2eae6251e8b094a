/** From the 2026-07-28 revision, a tool's schema can ask with `x-mcp-header` for arguments to be repeated in headers. */

import { isRecord, type Json, type JsonObject } from '../../protocol/json.ts';
import { HEADER_NAME } from './options.ts';

const KEYWORD = 'x-mcp-header';
const TYPES: unknown[] = ['string', 'integer', 'boolean'];
const NAMED_SCHEMAS = ['patternProperties', 'dependentSchemas', '$defs', 'definitions'];
const DATA = ['const', 'default', 'enum', 'examples'];

/** The path of the argument for each header. It is undefined if the schema breaks the protocol's rules for them. */
export function headerPathsOf(inputSchema: Json | undefined): Map<string, string[]> | undefined {
  const paths = new Map<string, string[]>();
  // A schema has a path only if `properties` alone lead to it.
  const pending: { schema: unknown; path?: string[] }[] = [{ schema: inputSchema, path: [] }];
  for (const { schema, path } of pending) {
    if (typeof schema !== 'object' || schema === null) continue;
    for (const [key, value] of Object.entries(schema)) {
      if (key === KEYWORD) {
        const header = typeof value === 'string' && HEADER_NAME.test(value) && `mcp-param-${value.toLowerCase()}`;
        if (!header || paths.has(header) || !path?.length || !TYPES.includes(Reflect.get(schema, 'type'))) return;
        paths.set(header, path);
      } else if (isRecord(value) && (key === 'properties' || NAMED_SCHEMAS.includes(key))) {
        for (const [name, child] of Object.entries(value)) {
          pending.push({ schema: child, path: path && key === 'properties' ? [...path, name] : undefined });
        }
      } else if (!DATA.includes(key)) pending.push({ schema: value });
    }
  }
  return paths;
}

export function paramHeaders(inputSchema: Json | undefined, args: JsonObject): Record<string, string> {
  const headers: Record<string, string> = {};
  for (const [header, path] of headerPathsOf(inputSchema) ?? []) {
    const value = path.reduce<unknown>((outer, name) => (isRecord(outer) ? outer[name] : undefined), args);
    if (['string', 'number', 'boolean'].includes(typeof value)) headers[header] = encode(String(value));
  }
  return headers;
}

function encode(text: string): string {
  const isPlain = /^[\x20-\x7e]+$/.test(text) && text === text.trim() && !/^=\?base64\?.*\?=$/.test(text);
  return isPlain ? text : `=?base64?${Buffer.from(text).toString('base64')}?=`;
}
