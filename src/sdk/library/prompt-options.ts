import { warnOfIgnoredOptions, warnOnce } from '../../common/warnings.ts';
import type { FileInput } from './files.ts';
import type { OutputOption } from './output.ts';

export interface PromptOptions {
  /** Aborting it stops the prompt's turn, and the prompt rejects with its reason. */
  signal?: AbortSignal;
  files?: readonly FileInput[];
}

export interface TypedOptions<Schema extends OutputOption> {
  /** What the result must fit: a Zod schema, or a JSON Schema. */
  output: Schema;
}

/** @internal Warns of whatever else was given. `options` may be anything, as in `texts.map(prompt)`. */
export function signalOf(what: string, options: PromptOptions, others: string[] = []): AbortSignal | undefined {
  warnOfIgnoredOptions(what, options, [...others, 'signal', 'files', 'output']);
  const signal = options?.signal ?? undefined;
  // Not `instanceof`: a test environment such as jsdom has an AbortSignal of its own.
  if (signal === undefined || typeof signal.addEventListener === 'function') return signal;
  warnOnce(`${what} ignores the option "signal", which is not an AbortSignal.`);
  return undefined;
}

/** @internal Calls back at once if the signal has aborted. Returns a function that stops listening. */
export function onAbort(signal: AbortSignal | undefined, callback: (reason: unknown) => void): () => void {
  const listener = () => callback(signal?.reason);
  if (signal?.aborted) listener();
  else signal?.addEventListener('abort', listener, { once: true });
  return () => signal?.removeEventListener('abort', listener);
}
