/** Names failures without their messages, in which a model server or a skill may quote users' text. */
import { messageOf } from '../../protocol/errors.ts';

/** Only the beginning of a message is evercrew's own. */
const TYPES: [RegExp, string][] = [
  [/^The connection to the model server /, 'model_connection'],
  [/^The model server sent (nothing|only keep-alives) for /, 'model_timeout'],
  [/^The model /, 'model_reply'],
  [/^The (turn|job) (reached its limit|has used|used up) /, 'limit'],
  [/^The \w+'s workflow /, 'workflow_ended'],
];

/** For a model call's error, or the stored cause of a failed turn or job. */
export function typeOfFailure(error: unknown): string {
  const message = messageOf(error);
  const status = /^The model server answered (\d{3}):/.exec(message)?.[1];
  return status ? `model_${status}` : (TYPES.find(([pattern]) => pattern.test(message))?.[1] ?? 'other');
}

export function classOf(error: unknown): string {
  return (error instanceof Error && error.constructor.name) || 'other';
}

/** The lines of an error's stack that say where it was thrown. The message at its top is left out. */
export function framesOf(error: unknown): string | undefined {
  if (!(error instanceof Error) || typeof error.stack !== 'string') return undefined;
  const lines = error.stack.replace(error.message, '').split('\n');
  return (
    lines
      .filter((line) => /^ {4}at /.test(line))
      .map((line) => line.trim())
      .join('\n') || undefined
  );
}
