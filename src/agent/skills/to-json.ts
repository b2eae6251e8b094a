import { types } from 'node:util';
import type { Json } from '../../protocol/json.ts';
import { MAX_NESTING } from '../../protocol/limits.ts';

/** Turns whatever a skill returns into JSON. It throws for a cycle, or for nesting past the limit. */
export function toJson(value: unknown, ancestors: unknown[] = [], path = 'the value'): Json {
  switch (typeof value) {
    case 'string':
    case 'boolean':
      return value;
    case 'number':
      return Number.isFinite(value) ? value : String(value);
    case 'bigint':
      return value.toString();
    case 'object':
      break;
    default:
      return null;
  }
  if (value === null) return null;
  if (ArrayBuffer.isView(value) || types.isAnyArrayBuffer(value)) return `[binary data, ${value.byteLength} bytes]`;
  if (value instanceof Blob) return `[binary data, ${value.size} bytes]`;
  if (types.isBoxedPrimitive(value)) return toJson(value.valueOf());
  if (types.isRegExp(value)) return String(value);
  if (ancestors.includes(value)) throw new Error(`${path} is circular`);
  if (ancestors.length >= MAX_NESTING) throw new Error(`the value is nested more than ${MAX_NESTING} levels deep`);

  const within = [...ancestors, value];
  const convert = (child: unknown, key: unknown) => toJson(child, within, `${path}.${key}`);
  const fields = (entries: [string, unknown][]) => {
    const kept = entries.filter(([, child]) => !['undefined', 'function', 'symbol'].includes(typeof child));
    return Object.fromEntries(kept.map(([key, child]) => [key, convert(child, key)]));
  };
  if ('toJSON' in value && typeof value.toJSON === 'function') {
    const replacement: unknown = value.toJSON();
    if (replacement !== value) return toJson(replacement, within, path);
  }
  if (types.isNativeError(value)) return { name: value.name, message: value.message };
  if (types.isMap(value) && [...value.keys()].every((key) => typeof key === 'string')) {
    return fields([...value] as [string, unknown][]);
  }
  if (Array.isArray(value) || types.isSet(value) || types.isMap(value))
    return Array.from<unknown, Json>(value, convert);
  return fields(Object.entries(value));
}
