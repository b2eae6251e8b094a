import type { Ledger } from '../ledger.ts';

/** The warnings that faults bring about. */
const EXPECTED = [
  /^A skill that crashed or blocked its process was given up/,
  /^Could not pass accepted work on to Temporal/,
  /^A webhook was not delivered/,
  /^New work is waiting for capacity/,
  /^The Temporal server died and was restarted/,
];
/** The causes that they give, where the store or Temporal is away. */
const OUTAGE =
  /store cannot be used|store is closed|timeout expired|connection (refused|reset)|transport error|broken pipe/i;

/** The first run on a machine fetches Temporal. */
const DOWNLOAD = /(Downloading|Installed) the Temporal CLI|Downloaded [\d.]+ /;

/** Anything else that a program writes to standard error is taken for a bug. */
export function checkLogLine(ledger: Ledger, process: string, line: string): void {
  const { level, msg = '', error = '', skill } = parse(line);
  if (DOWNLOAD.test(line)) return;
  const isOutage = OUTAGE.test(error);
  if (level === 'warn' && (isOutage || skill === 'misbehave' || EXPECTED.some((pattern) => pattern.test(msg)))) return;
  ledger.violate('bug', `${process} logged something that no fault explains.`, line);
}

function parse(line: string): Record<string, string | undefined> {
  try {
    return Object(JSON.parse(line));
  } catch {
    return {};
  }
}
