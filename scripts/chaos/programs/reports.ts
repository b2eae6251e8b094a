/** What the run and the programs under test tell each other, as lines of JSON. */
import { randomBytes } from 'node:crypto';

export interface Origin {
  /** One life of one program, such as `server-1#3`. */
  process: string;
  /** The attempt cannot have been decided on before this time. */
  since: number;
}

export interface Start extends Origin {
  of: 'skill' | 'task' | 'mail';
  id: string;
  /** The idempotency key, or the id of the message. */
  key: string;
  /** It is in the result, which thereby tells whose run was recorded. */
  nonce: string;
}

export type Report =
  | ({ type: 'started' } & Start)
  | { type: 'finished' }
  | { type: 'stored'; id: string }
  | { type: 'answered'; id: string; result?: unknown; error?: string };

export type Command = { id: string; to: string } & ({ type: 'mail' } | { type: 'ask'; task: string });

export const ORIGIN_HEADER = 'x-chaos-origin';

export function origin(scheduledAt = 0): Origin {
  return { process: process.env.CHAOS_PROCESS ?? '', since: Math.max(scheduledAt, Math.floor(performance.timeOrigin)) };
}

/** Writing to a pipe is synchronous, so the line survives a kill that comes right after. */
export function report(line: Report): void {
  console.log(JSON.stringify(line));
}

export function reportStart(start: Omit<Start, 'nonce'>): string {
  const nonce = randomBytes(6).toString('hex');
  report({ type: 'started', ...start, nonce });
  return nonce;
}
