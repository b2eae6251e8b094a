/**
 * Takes a model's arguments as they were meant. A value is changed only where the schema does not allow it as it is,
 * and whatever cannot be read is left for the schema's own check to refuse.
 */
import { fitsNumber, parseExactJson } from '../../protocol/exact-json.ts';
import { isRecord, nestsTooDeep } from '../../protocol/json.ts';
import { MAX_NESTING } from '../../protocol/limits.ts';
import { resolveRef } from './json-schema.ts';

type Schema = Record<string, unknown>;

/** A keyword of evercrew's own, which names what the skill gets where JSON has no such value. The model never sees it. */
export const NATIVE = 'x-evercrew-native';

const NUMBER = /^-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?$/;
const ISO_DATE = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?)(Z|[+-]\d\d:?\d\d)?)?$/i;
const MAX_ALTERNATIVE_DEPTH = 8;

export interface Coerced {
  /** The same object if nothing had to change. */
  value: unknown;
  problems: string[];
}

export function coerce(args: unknown, root: Schema): Coerced {
  const problems: string[] = [];

  function visit(given: unknown, schemas: unknown[], path: string[]): unknown {
    const options = schemas.flatMap((schema) => alternativesOf(schema, root));
    if (options.length === 0 || path.length > MAX_NESTING) return given;
    const refuse = (problem: string) => problems.push(`${path.join('.') || 'arguments'}: ${problem}`);
    const read = options.some((schema) => allows(schema, given)) ? given : reread(given, options, refuse);
    const fitting = options.filter((schema) => allows(schema, read));
    let value = read;
    if (Array.isArray(read)) value = visitItems(read, fitting, path);
    else if (isPlainObject(read)) value = visitFields(read, narrow(fitting, read), path);
    return toNative(value, fitting, refuse);
  }

  function visitItems(items: unknown[], options: Schema[], path: string[]): unknown[] {
    const schemaAt = (schema: Schema, index: number) => {
      const tuple = schema.prefixItems ?? schema.items;
      return (Array.isArray(tuple) ? tuple[index] : undefined) ?? schema.items;
    };
    const visited = items.map((item, index) =>
      visit(
        item,
        options.map((schema) => schemaAt(schema, index)),
        [...path, String(index)],
      ),
    );
    return visited.every((item, index) => item === items[index]) ? items : visited;
  }

  function visitFields(fields: Schema, options: Schema[], path: string[]): Schema {
    const entries = Object.entries(fields).flatMap(([name, field]): [string, unknown][] => {
      const owners = options.filter(({ properties }) => isRecord(properties) && Object.hasOwn(properties, name));
      const schemas =
        owners.length > 0
          ? owners.map(({ properties }) => (properties as Schema)[name])
          : options.flatMap((schema) => schemasOfUnlisted(name, schema));
      // Models send null for an optional parameter that they mean to leave out.
      const isOptional = owners.some(({ required }) => !(Array.isArray(required) && required.includes(name)));
      const takesNull = () => schemas.flatMap((each) => alternativesOf(each, root)).some((each) => allows(each, null));
      if (field === null && isOptional && !takesNull()) return [];
      return [[name, visit(field, schemas, [...path, name])]];
    });
    const isSame =
      entries.length === Object.keys(fields).length && entries.every(([name, field]) => field === fields[name]);
    return isSame ? fields : Object.fromEntries(entries);
  }

  return { value: visit(args, [root], []), problems };
}

/** The plain schemas of which a value must match one: references are followed, and `allOf` is joined into one. */
function alternativesOf(schema: unknown, root: Schema, depth = 0): Schema[] {
  if (!isRecord(schema) || depth > MAX_ALTERNATIVE_DEPTH) return [{}];
  const { $ref, allOf, anyOf, oneOf, ...own } = schema;
  const within = (child: unknown) => alternativesOf(child, root, depth + 1);
  const groups = [
    ...(typeof $ref === 'string' ? [within(resolveRef($ref, root))] : []),
    ...(Array.isArray(allOf) ? allOf.map(within) : []),
    ...[anyOf, oneOf].flatMap((list) => (Array.isArray(list) ? [list.flatMap(within)] : [])),
  ];
  return groups.reduce((joined, group) => joined.flatMap((a) => group.map((b) => join(a, b))).slice(0, 1000), [own]);
}

function join(a: Schema, b: Schema): Schema {
  const required = [a.required ?? [], b.required ?? []].flat();
  return { ...a, ...b, required, properties: { ...Object(a.properties), ...Object(b.properties) } };
}

function schemasOfUnlisted(name: string, { patternProperties, additionalProperties }: Schema): unknown[] {
  const matching = Object.entries(Object(patternProperties)).filter(([pattern]) => new RegExp(pattern, 'u').test(name));
  return matching.length > 0 ? matching.map(([, schema]) => schema) : [additionalProperties].filter(isRecord);
}

/** Of a tagged union's members, those whose tags the value has. */
function narrow(options: Schema[], fields: Schema): Schema[] {
  const matching = options.filter(({ properties }) =>
    Object.entries<Schema>(Object(properties)).every(
      ([name, each]) => each?.const === undefined || each.const === fields[name],
    ),
  );
  return matching.length > 0 ? matching : options;
}

/** Goes by the type, or by the listed values. A schema that names neither allows all. */
function allows(schema: Schema, value: unknown): boolean {
  const listed = 'const' in schema ? [schema.const] : schema.enum;
  const type = typeOf(value);
  if (value === null && schema.nullable === true) return true;
  if (Array.isArray(listed))
    return listed.some((each) => (typeof each === 'object' ? typeOf(each) === type : each === value));
  const types = [schema.type ?? []].flat();
  return types.length === 0 || types.includes(type) || (type === 'number' && types.includes('integer'));
}

function typeOf(value: unknown): string {
  return value === null ? 'null' : Array.isArray(value) ? 'array' : typeof value;
}

function reread(value: unknown, options: Schema[], refuse: (problem: string) => void): unknown {
  const isAllowed = (read: unknown) => options.some((schema) => allows(schema, read));
  // A fraction stays a number, since 1.10 would come out as "1.1".
  if (Number.isSafeInteger(value)) return isAllowed(String(value)) ? String(value) : value;
  if (typeof value !== 'string') return value;
  const text = value.trim();
  if (NUMBER.test(text) && !fitsNumber(text) && isAllowed(0)) {
    // Written as a text, it cannot have been rounded on its way, and it prints with the same digits.
    if (String(Number(text)) === text) return Number(text);
    refuse(`${text.slice(0, 100)} has more digits than this parameter can take without rounding`);
  }
  try {
    const read = nestsTooDeep(text) ? null : parseExactJson(/^(true|false)$/i.test(text) ? text.toLowerCase() : text);
    return read !== null && isAllowed(read) ? read : value;
  } catch {
    return value;
  }
}

function toNative(value: unknown, options: Schema[], refuse: (problem: string) => void): unknown {
  const kinds = options.map((schema) => schema[NATIVE]);
  // Where a union also takes the value as it is, it stays so.
  if (kinds.length === 0 || kinds.includes(undefined)) return value;
  if (kinds.includes('set') && Array.isArray(value)) return new Set(value);
  if (kinds.includes('map') && isPlainObject(value)) return new Map(Object.entries(value));
  if (typeof value !== 'string') return value;
  if (kinds.includes('bigint') && /^-?\d+$/.test(value)) return BigInt(value);
  const date = kinds.includes('date') ? toDate(value) : undefined;
  if (date) return date;
  refuse(
    kinds.includes('date') ? 'must be a date such as 2030-01-31, or 2030-01-31T09:30:00Z' : 'must be a whole number',
  );
  return value;
}

/** A time with no zone is taken as UTC, so that every replica reads it alike. */
function toDate(text: string): Date | undefined {
  const [, day, time = '00:00', zone = 'Z'] = ISO_DATE.exec(text.trim()) ?? [];
  const date = new Date(`${day}T${time}${zone.toUpperCase()}`);
  // JavaScript would turn 30 February into a day in March.
  return !Number.isNaN(date.getTime()) && new Date(`${day}T00:00Z`).toISOString().startsWith(`${day}`)
    ? date
    : undefined;
}

function isPlainObject(value: unknown): value is Schema {
  return isRecord(value) && [Object.prototype, null].includes(Object.getPrototypeOf(value));
}
