/** A pipeline's schedule is kept by Temporal, whose calendar differs from cron's. This makes up for the differences. */
import { nextTime } from '../../common/cron/next-times.ts';
import { parseCron } from '../../common/cron/parse.ts';
import { clockChangeIn, DAY_MS } from '../../common/cron/time-zone.ts';

interface Timing {
  cron: string;
  timezone?: string;
}

/** Every process writes the schedules again as it starts, so this need only outlast one process. */
const LOOK_AHEAD_MS = 5 * 366 * DAY_MS;
const WEEK_MS = 7 * DAY_MS;

/** Temporal fires whenever any one of these matches. */
export function temporalExpressions({ cron: text, timezone: zone = 'UTC' }: Timing, now: number): string[] {
  const cron = parseCron(text);
  if (!('fields' in cron)) return [text];
  // Temporal wants both day fields to match.
  const expressions = cron.isEitherDay ? [3, 5].map((index) => cron.fields.with(index, '*').join(' ')) : [text];
  // Temporal skips a time that the clocks skip, where cron fires as they change.
  for (let from = now; cron.isFixedTime && from < now + LOOK_AHEAD_MS; from += WEEK_MS) {
    const { before, after, at } = clockChangeIn(zone, from, from + WEEK_MS);
    if (after <= before || nextTime(cron, zone, at - 1) !== at) continue;
    const [year, month, day, hour, minute] = new Date(at + after).toISOString().split(/\D/).map(Number);
    expressions.push(`0 ${minute} ${hour} ${day} ${month} * ${year}`);
  }
  return expressions;
}

/** Temporal fires twice for a time that the clocks repeat. This says whether a workflow is the second of such a pair. */
export function isRepeatedFiring({ cron: text, timezone: zone = 'UTC' }: Timing, workflowId: string): boolean {
  const time = Date.parse(/\d{4}-\d\d-\d\dT[\d:]+Z$/.exec(workflowId)?.[0] ?? '');
  const cron = parseCron(text);
  if (Number.isNaN(time) || !('fields' in cron) || !cron.isFixedTime) return false;
  const { before, after, at } = clockChangeIn(zone, time - DAY_MS, time);
  const earlier = time - (before - after);
  return before > after && earlier < at && nextTime(cron, zone, earlier - 1) === earlier;
}
