import { isRecord } from '../protocol/json.ts';
import { cut } from '../protocol/text.ts';

/** Callers choose the names that warnings quote, so both the log and the memory of it need a bound. */
const MAX_WARNINGS = 200;

export type Warn = (message: string) => void;

/** Passes on each message only the first time. */
export function onceEach(warn: Warn = (message) => process.emitWarning(message, 'EvercrewWarning')): Warn {
  const given = new Set<string>();
  return (message) => {
    if (given.has(message) || given.size >= MAX_WARNINGS) return;
    given.add(message);
    warn(message);
  };
}

export const warnOnce = onceEach();

/** For options that cannot be refused, since programs that pass others must keep working. */
export function warnOfIgnoredOptions(what: string, options: unknown, known: readonly string[]): void {
  for (const [name, value] of isRecord(options) ? Object.entries(options) : []) {
    if (value === undefined || known.includes(name)) continue;
    warnOnce(`${what} ignores the option ${JSON.stringify(cut(name, 100))} (there are: ${known.join(', ')}).`);
  }
}
