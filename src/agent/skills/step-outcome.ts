/** Turns what a step returns or throws into a record, and that back into what the skill receives. */
import { messageOf, rootCause } from '../../protocol/errors.ts';
import { present } from '../../protocol/json.ts';
import { cut } from '../../protocol/text.ts';
import type { Outcome, StepFailure } from './journal.ts';
import { toJson } from './to-json.ts';

const MAX_ERROR_CHARS = 10_000;
const MAX_LABEL_CHARS = 200;

export function outcomeOfValue(step: string, value: unknown): Outcome {
  try {
    return value === undefined ? {} : { value: toJson(value) };
  } catch (error) {
    const message = `The step "${step}" ran, but its result cannot be recorded: ${cut(messageOf(error))}.`;
    return { error: { name: 'Error', message } };
  }
}

export function outcomeOfError(thrown: unknown): Outcome {
  const { name, code, status } = Object(thrown);
  const label = (field: unknown) =>
    typeof field === 'string' ? cut(field, MAX_LABEL_CHARS) : Number.isFinite(field) ? Number(field) : undefined;
  return {
    error: {
      name: String(label(name) ?? 'Error'),
      message: cut(messageWithCause(thrown), MAX_ERROR_CHARS),
      ...present({ code: label(code), status: label(status) }),
    },
  };
}

/** "fetch failed" says nothing without its cause. */
export function messageWithCause(thrown: unknown): string {
  const [message, cause] = [messageOf(thrown), messageOf(rootCause(thrown))];
  return message.includes(cause) ? message : `${message}: ${cause}`;
}

/** A plain `Error` even in the run that threw, since a check of its class would give another answer after a wait. */
export function errorOf({ message, ...fields }: StepFailure, thrown?: unknown): Error {
  return Object.assign(new Error(message), fields, thrown instanceof Error && { stack: thrown.stack });
}
