/**
 * Building a query costs twice as much as running it, so those on the path of every turn are built only once. The
 * builder gets placeholders for its arguments, or for an object's fields: it may pass them on as values, but not look
 * at them.
 */
import type { Compilable, CompiledQuery } from 'kysely';
import { isRecord } from '../protocol/json.ts';
import type { Db } from './store.ts';

type Arguments = (string | number | object | null)[];
type Builder<Args extends Arguments, Row> = (db: Db, ...args: Args) => Compilable<Row>;

export function prepared<Args extends Arguments, Row>(build: Builder<Args, Row>) {
  const byDatabase = new WeakMap<object, CompiledQuery<Row>>();
  return async (db: Db, ...args: Args): Promise<Row[]> => {
    const { adapter } = db.getExecutor();
    const query = byDatabase.get(adapter) ?? build(db, ...(args.map(placeholderFor) as Args)).compile();
    byDatabase.set(adapter, query);
    const parameters = query.parameters.map((value) => (value instanceof Placeholder ? value.find(args) : value));
    return (await db.executeQuery<Row>({ ...query, parameters })).rows;
  };
}

/** The same, for the first row, if there is one. */
export function preparedFirst<Args extends Arguments, Row>(build: Builder<Args, Row>) {
  const run = prepared(build);
  return async (db: Db, ...args: Args): Promise<Row | undefined> => (await run(db, ...args))[0];
}

/** The same, for a query that always returns one row. */
export function preparedOne<Args extends Arguments, Row>(build: Builder<Args, Row>) {
  return preparedFirst(build) as (db: Db, ...args: Args) => Promise<Row>;
}

class Placeholder {
  readonly find: (args: unknown[]) => unknown;

  constructor(index: number, field?: string) {
    this.find = (args) => (field === undefined ? args[index] : Reflect.get(args[index] as object, field));
  }

  [Symbol.toPrimitive](): never {
    throw new Error('A prepared query cannot compute with its arguments.');
  }
}

function placeholderFor(arg: unknown, index: number): object {
  if (!isRecord(arg)) return new Placeholder(index);
  return Object.fromEntries(Object.keys(arg).map((field) => [field, new Placeholder(index, field)]));
}
