import type { z } from 'zod';
import { type ErrorCode, EvercrewError } from '../errors.ts';
import { cut } from '../text.ts';

const MAX_PROBLEMS = 5;

/** Checks input against a schema. The error names each field at fault, and quotes no value: one may be a secret. */
export function parse<S extends z.ZodType>(schema: S, input: unknown, what: string, code: ErrorCode = 'BAD_REQUEST') {
  const { data, error } = schema.safeParse(input, { error: explain });
  if (!error) return data as z.output<S>;
  const problems = error.issues.slice(0, MAX_PROBLEMS).map(({ path, message }) => {
    return `${path.length > 0 ? `"${cut(path.join('.'), 100)}"` : 'it'} ${message}`;
  });
  throw new EvercrewError(code, `${what} is not valid: ${problems.join('; ')}.`);
}

/** Words a Zod issue so that it can follow a field's name. */
export function explain(issue: z.core.$ZodRawIssue): string | undefined {
  switch (issue.code) {
    case 'invalid_type': {
      if (issue.input === undefined) return 'is missing';
      if (issue.expected === 'number' && Math.abs(Number(issue.input)) === Number.POSITIVE_INFINITY)
        return 'must be finite';
      const expected = { int: 'whole number', record: 'object' }[issue.expected as string] ?? issue.expected;
      return `must be ${/^[aeiou]/.test(expected) ? 'an' : 'a'} ${expected}`;
    }
    case 'invalid_value':
      return `must be one of ${issue.values.map((value) => JSON.stringify(value)).join(', ')}`;
    case 'too_small':
      return issue.origin === 'string' || issue.origin === 'array'
        ? 'must not be empty'
        : `must be at least ${issue.minimum}`;
    case 'too_big':
      return `must be at most ${issue.maximum}${{ string: ' characters long', array: ' long' }[issue.origin as string] ?? ''}`;
    case 'unrecognized_keys': {
      const known = 'shape' in (issue.inst ?? {}) ? Object.keys((issue.inst as z.ZodObject).shape) : [];
      const unknown = cut(issue.keys.map((key) => JSON.stringify(key)).join(', '), 200);
      return `has no field ${unknown}${known.length > 0 ? ` (there are: ${known.join(', ')})` : ''}`;
    }
    default:
      return undefined;
  }
}
