/**
 * A model server refuses a whole request for one schema that it dislikes, so a tool's schema is tidied first. Tidying
 * only ever loosens it: the tool's own server has the last word on the arguments.
 */

import { compileJsonSchema } from '../../common/ajv.ts';
import { isRecord, type Json, type JsonObject, present } from '../../protocol/json.ts';
import { issuesOf } from '../skills/inputs.ts';
import { resolveRef } from '../skills/json-schema.ts';
import type { StandardSchema } from '../skills/standard-schema.ts';

const TYPES = ['string', 'number', 'integer', 'boolean', 'object', 'array', 'null'];
const MAX_DEPTH = 32;
/** References to references can multiply without end, so only this many are written out in one schema. */
const MAX_INLINED = 200;
const KEPT = {
  string: ['title', 'description', 'format'],
  number: [
    ...['minimum', 'maximum', 'exclusiveMinimum', 'exclusiveMaximum'],
    ...['minLength', 'maxLength', 'minItems', 'maxItems', 'minProperties', 'maxProperties'],
  ],
  boolean: ['uniqueItems'],
};

export function inputsOf(declared: Json | undefined): StandardSchema {
  const root = objectOf(declared);
  const tidied = asOneObject(tidy(root, { root, inlined: 0 }, []));
  const { schema, check } = compile(tidied) ?? { schema: outlineOf(tidied), check: () => [] };
  return {
    '~standard': {
      vendor: 'mcp',
      jsonSchema: { input: () => schema },
      validate(value) {
        const issues = check(value);
        return issues.length > 0 ? { issues } : { value };
      },
    },
  };
}

function compile(schema: JsonObject) {
  try {
    const validate = compileJsonSchema(schema, { dialect: '2020-12', isForeign: true });
    return { schema, check: (value: unknown) => (validate(value) ? [] : issuesOf(validate)) };
  } catch {
    return undefined;
  }
}

/** `outer` are the schemas that this one lies within. */
function tidy(given: Json | undefined, whole: { root: JsonObject; inlined: number }, outer: JsonObject[]): JsonObject {
  const { root } = whole;
  const depth = outer.length;
  if (depth > MAX_DEPTH) return {};
  let from = objectOf(given);
  const target = typeof from.$ref === 'string' ? resolveRef(from.$ref, root) : undefined;
  // A reference to a definition can stay, which also lets a schema be recursive. Any other is written out,
  // since its target may move in tidying.
  const isDefined = target && depth > 0 && /^#\/(\$defs|definitions)\/[\w.-]+$/.test(String(from.$ref));
  const path = [...outer, from];
  if (target && !isDefined) {
    const { $ref: _ref, ...own } = from;
    const isEndless = path.includes(target) || whole.inlined++ >= MAX_INLINED;
    if (depth > 0 && !isEndless) return extended(tidy(target, whole, path), tidy(own, whole, path));
    from = { ...(depth === 0 ? target : shallow(target)), ...own };
  }
  const within = (child: Json | undefined) => tidy(child, whole, path);
  const each = (map: Json | undefined) => (isRecord(map) ? mapValues(map as JsonObject, within) : undefined);
  const all = (list: Json | undefined) => (Array.isArray(list) && list.length > 0 ? list.map(within) : undefined);

  const named = [from.type ?? []].flat();
  const isTyped = named.length > 0 && named.every((type) => TYPES.includes(type as string));
  const types = isTyped ? [...new Set([...named, ...(from.nullable === true ? ['null'] : [])])] : [];
  const isTuple = Array.isArray(from.items) || 'prefixItems' in from;
  const { additionalProperties: more, required } = from;
  const kept = Object.entries(KEPT).flatMap(([type, keys]) => keys.filter((key) => typeof from[key] === type));
  return {
    ...present({
      $ref: isDefined ? from.$ref : undefined,
      type: types.length > 1 ? types : types[0],
      enum: Array.isArray(from.enum) && from.enum.length > 0 ? from.enum : undefined,
      pattern: isPattern(from.pattern) ? from.pattern : undefined,
      properties: each(from.properties),
      required: Array.isArray(required) ? [...new Set(required.filter((key) => typeof key === 'string'))] : undefined,
      additionalProperties: 'patternProperties' in from ? undefined : isRecord(more) ? within(more) : more && undefined,
      items: types.includes('array') || 'items' in from ? within(isTuple ? {} : from.items) : undefined,
      anyOf: all(from.anyOf ?? from.oneOf),
      allOf: all(from.allOf),
      ...(depth === 0 && { $defs: each(from.$defs), definitions: each(from.definitions) }),
    }),
    ...Object.fromEntries([...kept, 'const', 'default'].filter((key) => key in from).map((key) => [key, from[key]])),
  } as JsonObject;
}

function extended(base: JsonObject, own: JsonObject): JsonObject {
  const properties = base.properties && own.properties && { ...objectOf(base.properties), ...objectOf(own.properties) };
  const required = base.required && own.required && [...new Set([base.required, own.required].flat())];
  return { ...base, ...own, ...present({ properties, required }) };
}

/** OpenAI allows no alternatives at the top, so their properties are offered side by side. */
function asOneObject(schema: JsonObject): JsonObject {
  const { anyOf = [], allOf = [], enum: _enum, const: _const, ...rest } = schema;
  const branches = [anyOf, allOf].flat().map(objectOf);
  const variants = new Map<string, Json[]>();
  for (const branch of branches) {
    const { properties } = typeof branch.$ref === 'string' ? (resolveRef(branch.$ref, schema) ?? {}) : branch;
    for (const [name, each] of Object.entries(objectOf(properties))) {
      variants.set(name, [...(variants.get(name) ?? []), each]);
    }
  }
  const offered = [...variants].map(([name, list]) => [name, list.length > 1 ? { anyOf: list } : list[0]]);
  return { ...rest, type: 'object', properties: { ...Object.fromEntries(offered), ...objectOf(rest.properties) } };
}

/** What is left of a schema that is not valid even when tidied. */
function outlineOf({ properties, required = [] }: JsonObject): JsonObject {
  return { type: 'object', properties: mapValues(objectOf(properties), (each) => shallow(objectOf(each))), required };
}

function shallow({ type, description }: JsonObject): JsonObject {
  return present({ type, description, items: [type].flat().includes('array') ? {} : undefined }) as JsonObject;
}

function isPattern(pattern: Json | undefined): boolean {
  try {
    // Model servers check patterns in languages that have no \p{…}.
    return typeof pattern === 'string' && !/\\p\{/i.test(pattern) && Boolean(new RegExp(pattern, 'u'));
  } catch {
    return false;
  }
}

function objectOf(value: Json | undefined): JsonObject {
  return isRecord(value) ? (value as JsonObject) : {};
}

function mapValues(map: JsonObject, change: (value: Json) => Json): JsonObject {
  return Object.fromEntries(Object.entries(map).map(([key, value]) => [key, change(value)]));
}
