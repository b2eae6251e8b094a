/** Templates are paths and nothing else. They are found in the definition alone, so data is never expanded. */
import { EvercrewError } from './errors.ts';
import { asText, isRecord, type Json } from './json.ts';

/** A backslash before the braces makes them plain text. */
const TEMPLATE = /\\\{\{|\{\{([^{}]*)\}\}/g;
const WHOLE = /^\{\{([^{}]*)\}\}$/;

/** The roots of paths that name no step. */
export const ITEM_ROOTS = ['item', 'index'];
export const RESERVED_ROOTS = ['input', ...ITEM_ROOTS];

export function rootOf(path: string): string {
  return path.split('.', 1)[0] ?? '';
}

/** The path of a text that is one template and nothing more. */
export function wholePath(text: string): string | undefined {
  return WHOLE.exec(text)?.[1]?.trim();
}

/** Every path under a value, with the place of the text that holds it. */
export function* pathsIn(value: unknown, place: PropertyKey[] = []): Generator<{ path: string; place: PropertyKey[] }> {
  if (typeof value === 'string') {
    for (const [, path] of value.matchAll(TEMPLATE)) if (path !== undefined) yield { path: path.trim(), place };
  } else if (Array.isArray(value)) {
    for (const [index, each] of value.entries()) yield* pathsIn(each, [...place, index]);
  } else if (isRecord(value)) {
    for (const [key, each] of Object.entries(value)) yield* pathsIn(each, [...place, key]);
  }
}

/** Follows a path from its root's value, through own properties only. */
export function follow(root: Json, path: string): Json | undefined {
  let value: Json | undefined = root;
  for (const key of path.split('.').slice(1)) {
    if (typeof value !== 'object' || value === null || !Object.hasOwn(value, key)) return undefined;
    value = Reflect.get(value, key) as Json;
  }
  return value;
}

function missing(path: string): EvercrewError {
  return new EvercrewError('BAD_REQUEST', `The template path "${path}" is missing.`);
}

/** A text that is one template keeps the value's type. Among other text, a value that is no text is written as JSON. */
export function expand(template: unknown, valueAt: (path: string) => Json | undefined): Json {
  const get = (path: string) => {
    const value = valueAt(path);
    if (value === undefined) throw missing(path);
    return value;
  };
  if (Array.isArray(template)) return template.map((each) => expand(each, valueAt));
  if (isRecord(template))
    return Object.fromEntries(Object.entries(template).map(([key, each]) => [key, expand(each, valueAt)]));
  if (typeof template !== 'string') return (template ?? null) as Json;
  const whole = wholePath(template);
  if (whole !== undefined) return get(whole);
  return template.replace(TEMPLATE, (_, path?: string) => (path === undefined ? '{{' : asText(get(path.trim()))));
}
