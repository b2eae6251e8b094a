/** Checks with a user's Zod schema, and describes it as a JSON Schema. */
import { z } from 'zod';
import { NATIVE } from './coerce.ts';

/** The part of a Zod schema that is used here. Other Standard Schema libraries have it too. */
export interface StandardSchema<Output = unknown, Input = unknown> {
  readonly '~standard': {
    readonly vendor: string;
    readonly types?: { readonly input: Input; readonly output: Output } | undefined;
    validate(value: unknown): Verdict | Promise<Verdict>;
    readonly jsonSchema?: { input(options: { target: string; libraryOptions?: Record<string, unknown> }): object };
  };
}
type Key = PropertyKey | { readonly key: PropertyKey };
export type Issue = { message: string; path?: readonly Key[] | undefined };
type Verdict = { value?: unknown; issues?: readonly Issue[] | undefined };

export type Checked = { value: unknown } | { problems: string[] };

/** `whole` is what a problem calls the value itself. */
export async function checkWith(schema: StandardSchema, given: unknown, whole: string): Promise<Checked> {
  const { value, issues } = await schema['~standard'].validate(given);
  return issues ? { problems: wordIssues(issues, whole) } : { value };
}

export function wordIssues(issues: readonly Issue[], whole: string): string[] {
  const nameOf = (key: Key) => String(typeof key === 'object' ? key.key : key);
  return issues.map(({ path = [], message }) => `${path.map(nameOf).join('.') || whole}: ${message}`);
}

/** Only a skill's arguments are converted to the types that JSON lacks, so elsewhere such a type is an error. */
export function jsonSchemaOf(inputs: StandardSchema, { isForSkill = true } = {}): object {
  const { jsonSchema, vendor } = inputs['~standard'];
  if ('_zod' in inputs) return (isForSkill ? describeZod : describePlainZod)(inputs as unknown as z.ZodType);
  if (jsonSchema) return jsonSchema.input({ target: 'draft-2020-12' });
  throw new Error(`this version of ${vendor} cannot describe its schemas. Use Zod 4, or a JSON Schema.`);
}

function describePlainZod(schema: z.core.$ZodType): object {
  const { $schema: _dialect, ...described } = z.toJSONSchema(schema, {
    io: 'input',
    unrepresentable: 'any',
    override({ zodSchema, jsonSchema }) {
      const { def } = zodSchema._zod;
      if (!['date', 'bigint', 'set', 'map'].includes(def.type)) return;
      if (!('coerce' in def && def.coerce)) throw new Error(`JSON has no ${def.type}. Use z.coerce, a text or a list.`);
      Object.assign(jsonSchema, {
        type: 'string',
        description: jsonSchema.description ?? (def.type === 'date' ? 'An ISO date or time.' : 'Digits.'),
      });
    },
  });
  return described;
}

/** Zod has no JSON form for a date, a bigint, a set or a map, so each is given one. */
function describeZod(schema: z.core.$ZodType, outer: unknown[] = []): object {
  if (outer.includes(schema)) return {};
  const { $schema: _dialect, ...described } = z.toJSONSchema(schema, {
    io: 'input',
    unrepresentable: 'any',
    override({ zodSchema, jsonSchema }) {
      const { def } = zodSchema._zod;
      const show = (form: object) => Object.assign(jsonSchema, form, { [NATIVE]: def.type });
      if (def.type === 'bigint') show({ type: 'string', pattern: '^-?[0-9]+$' });
      if (def.type === 'set')
        show({ type: 'array', uniqueItems: true, items: describeZod(def.valueType, [...outer, schema]) });
      if (def.type === 'map')
        show({ type: 'object', additionalProperties: describeZod(def.valueType, [...outer, schema]) });
      // `z.coerce.date()` reads a text by itself, and more kinds of text.
      if (def.type === 'date')
        Object.assign(jsonSchema, { type: 'string', format: 'date-time' }, !def.coerce && { [NATIVE]: 'date' });
    },
  });
  return described;
}
