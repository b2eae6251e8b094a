declare const content: unique symbol;

/**
 * A value as JSON text. Users' text is always stored so: the SQLite driver cuts a raw string at NUL, Postgres refuses
 * NUL, and neither keeps a lone surrogate.
 */
export type Packed<T> = string & { readonly [content]: T };

export function pack<T>(value: T): Packed<T> {
  return JSON.stringify(value) as Packed<T>;
}

export function packOptional<T>(value: T | undefined): Packed<T> | null {
  return value === undefined ? null : pack(value);
}

export function unpack<T>(packed: Packed<T>): T;
export function unpack<T>(packed: Packed<T> | null | undefined): T | undefined;
export function unpack<T>(packed: Packed<T> | null | undefined): T | undefined {
  return packed === null || packed === undefined ? undefined : JSON.parse(packed);
}
