/** Tells a call that failed from one that was stopped, refused or cut off. To a model they are all errors. */
import type { ApprovalStatus } from '../../protocol/resources.ts';
import type { Ending } from '../../protocol/views.ts';

/** How the errors begin that evercrew gives in a skill's place. */
export const STOPPED = 'The user stopped this call';
export const TURN_FAILED = 'The turn failed';
export const CUT_OFF = 'The call was cut off by a crash or a shutdown';

export const ENDING_CHARS = 80;

/** `start` is the first `ENDING_CHARS` or more of its packed result. */
export function endingOf(
  ok: number | null,
  start: string | null,
  approval?: ApprovalStatus | null,
): Ending | undefined {
  if (ok !== 0) return undefined;
  const says = (text: string) => start?.startsWith(`{"error":"${text}`);
  if (approval === 'refused') return 'refused';
  if (approval === 'withdrawn' || says(STOPPED) || says(TURN_FAILED)) return 'stopped';
  return says(CUT_OFF) ? 'interrupted' : 'failed';
}
