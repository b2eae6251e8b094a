import { cronProblem, nextTimes } from '../../common/cron/next-times.ts';
import { describeWallTime, firstMomentOf, isTimeZone } from '../../common/cron/time-zone.ts';
import { parseTimeSpan } from '../../common/duration.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import { MAX_WAIT_MS, MIN_SCHEDULE_GAP_MS } from '../../protocol/limits.ts';

/** A time that has only just passed was meant as "now". */
const LATE_MS = 60_000;
/** With gaps no shorter than the limit, this many times span two days, and so show every gap that a day has. */
const TIMES_CHECKED = 200;
const ISO_TIME = /^(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?)(Z|[+-]\d\d:\d\d)?$/;

export interface Timing {
  at?: number;
  cron?: string;
  timezone: string;
}

function assertTimeZone(timezone: string): void {
  if (!isTimeZone(timezone)) throw refuse('timezone', 'must be a time zone such as Europe/Paris');
}

/** Checks a new schedule's times, and returns the first. */
export function firstTimeOf({ at = 0, cron, timezone }: Timing, now: number, { isLimited }: { isLimited: boolean }) {
  assertTimeZone(timezone);
  if (cron === undefined) {
    if (at > now + MAX_WAIT_MS) throw refuse('at', 'is more than ten years away');
    if (at >= now - LATE_MS) return at;
    const [then, today] = [at, now].map((time) => describeWallTime(timezone, time));
    throw refuse('at', `is ${then}, which has passed. It is now ${today} (${timezone})`);
  }
  // Some libraries take a sixth field for the second, and Temporal for the year.
  if (cron.trim().split(/\s+/).length === 6)
    throw refuse(
      'cron',
      'has six fields, which can be read in two ways. Give five, or seven with the second first and the year last',
    );
  const problem = cronProblem(cron);
  if (problem) throw refuse('cron', problem);
  const [first, ...later] = nextTimes({ cron, timezone }, now, isLimited ? TIMES_CHECKED : 1);
  if (first === undefined) throw refuse('cron', 'has no time left to come');
  if (later.some((time, index) => time - (later[index - 1] ?? first) < MIN_SCHEDULE_GAP_MS))
    throw refuse('cron', `fires too often: its times must be at least ${MIN_SCHEDULE_GAP_MS / 60_000} minutes apart`);
  return first;
}

/** Reads a moment as a person or a model writes one. A time without an offset is on the zone's clocks. */
export function momentOf(given: { at?: string | null; in?: string | null }, zone: string, now: number): number {
  assertTimeZone(zone);
  if (given.in) {
    const ms = parseTimeSpan(given.in);
    if (ms === undefined) throw refuse('in', 'must be a number with the unit s, min, h, d or w, such as 20min');
    return now + ms;
  }
  const [, day = '', time, offset] = ISO_TIME.exec(given.at?.trim() ?? '') ?? [];
  const parsed = Date.parse(`${day}T${time}${offset ?? 'Z'}`);
  // Date.parse() turns 30 February into a day of March.
  if (!day || Number.isNaN(parsed) || !new Date(day).toISOString().startsWith(day))
    throw refuse('at', 'must be a date and a time of day that exist, such as 2027-01-15T09:00');
  return offset ? parsed : firstMomentOf(zone, parsed);
}

function refuse(field: string, problem: string): EvercrewError {
  return new EvercrewError('BAD_REQUEST', `The schedule is not valid: "${field}" ${problem}.`);
}
