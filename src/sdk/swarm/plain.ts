import { types } from 'node:util';
import { MAX_NESTING } from '../../protocol/limits.ts';
import { cut } from '../../protocol/text.ts';
import { SwarmError } from './errors.ts';

/** Copies a value as plain JSON data. What JSON would silently lose is refused, with its path. */
export function toPlain(root: unknown, what = 'The message'): unknown {
  const ancestors: object[] = [];
  const path: (string | number)[] = [];
  const refuse = (problem: string) => {
    const place = path.length > 0 ? `"${cut(path.join('.'), 200)}"` : 'it';
    return new SwarmError('VALIDATION_ERROR', `${what} cannot be sent: ${place} ${problem}.`);
  };

  function copy(given: unknown): unknown {
    const value = toSerializable(given);
    if (['function', 'symbol', 'bigint'].includes(typeof value)) throw refuse(`is a ${typeof value}`);
    if (typeof value !== 'object' || value === null) return value;
    if (types.isMap(value) || types.isSet(value)) throw refuse('is a Map or a Set. Use an object or an array');
    if (types.isPromise(value)) throw refuse('is a promise. Await it first');
    if (ancestors.includes(given as object)) throw refuse('is circular');
    if (ancestors.length >= MAX_NESTING) throw refuse(`is nested more than ${MAX_NESTING} levels deep`);

    ancestors.push(given as object);
    const result = Array.isArray(value)
      ? Array.from(value, (item, index) => copyAt(index, item) ?? null)
      : Object.fromEntries(
          Object.entries(value)
            .filter(([, field]) => field !== undefined)
            .map(([key, field]) => [key, copyAt(key, field)]),
        );
    ancestors.pop();
    return result;
  }

  function copyAt(key: string | number, value: unknown): unknown {
    path.push(key);
    const result = copy(value);
    path.pop();
    return result;
  }

  return copy(root);
}

function toSerializable(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value;
  // Checked before toJSON(), because an HTTP client's error would serialize the request's headers, credentials
  // included.
  if (value instanceof Error || types.isNativeError(value)) {
    return { name: value.name, message: value.message, code: 'code' in value ? value.code : undefined };
  }
  if (types.isBoxedPrimitive(value)) return value.valueOf();
  return 'toJSON' in value && typeof value.toJSON === 'function' ? value.toJSON() : value;
}
