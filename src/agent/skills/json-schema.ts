/** Finding one's way in a JSON Schema. */
import { unescape as decode } from 'node:querystring';
import { isRecord, type Json, type JsonObject } from '../../protocol/json.ts';

const HOLDS_MAP = ['properties', 'patternProperties', 'dependentSchemas', '$defs', 'definitions'];
const HOLDS_SCHEMAS = [
  ...['items', 'prefixItems', 'additionalItems', 'contains', 'additionalProperties', 'propertyNames'],
  ...['anyOf', 'oneOf', 'allOf', 'not', 'if', 'then', 'else'],
];

/** The target of a reference within the same document. */
export function resolveRef(ref: string, root: object): JsonObject | undefined {
  const [start, ...path] = ref.split('/');
  let at: unknown = start === '#' ? root : undefined;
  for (const key of path) at = Object(at)[decode(key).replaceAll('~1', '/').replaceAll('~0', '~')];
  return isRecord(at) ? (at as JsonObject) : undefined;
}

/** Changes a schema and each one inside it. Values such as a `default` are not schemas, and stay as they are. */
export function mapSchemas(schema: JsonObject, change: (schema: JsonObject) => JsonObject): JsonObject {
  const within = (child: Json): Json =>
    Array.isArray(child) ? child.map(within) : isRecord(child) ? mapSchemas(child, change) : child;
  const entries = Object.entries(schema).map(([keyword, value]): [string, Json] => {
    if (!HOLDS_MAP.includes(keyword) || !isRecord(value))
      return [keyword, HOLDS_SCHEMAS.includes(keyword) ? within(value) : value];
    return [keyword, Object.fromEntries(Object.entries(value).map(([name, child]) => [name, within(child)]))];
  });
  return change(Object.fromEntries(entries));
}
