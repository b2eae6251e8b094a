/** When a cron expression fires, by the rules of Vixie cron, which most Unix systems run. */
import { type Calendar, type Cron, parseCron } from './parse.ts';
import { clockChangeIn, DAY_MS, momentsOf } from './time-zone.ts';

/** How many coming times a schedule shows. */
const SHOWN_TIMES = 5;

/** Worded to follow the name of the field that holds the expression. */
export function cronProblem(text: string): string | undefined {
  const cron = parseCron(text);
  if ('problem' in cron) return cron.problem;
  return nextTime(cron, 'UTC', 0) === undefined ? 'names a date that never comes, such as 30 February' : undefined;
}

/** Fewer than were asked for, if there are no more. */
export function nextTimes(
  { cron: text, timezone = 'UTC' }: { cron: string; timezone?: string },
  after: number,
  count = SHOWN_TIMES,
) {
  const cron = parseCron(text);
  const times: number[] = [];
  while (times.length < count && !('problem' in cron)) {
    const next = nextTime(cron, timezone, times.at(-1) ?? after);
    if (next === undefined) break;
    times.push(next);
  }
  return times;
}

export function nextTime(cron: Cron, zone: string, after: number): number | undefined {
  if ('everyMs' in cron) return (Math.floor(after / cron.everyMs) + 1) * cron.everyMs;
  for (const day of daysOf(cron, (Math.floor(after / DAY_MS) - 1) * DAY_MS)) {
    const first = firstTimeOn(cron, zone, day, after);
    if (first !== undefined) return first;
  }
  return undefined;
}

/** The wall times of the midnights that begin the days on which it fires. */
function* daysOf({ years, months, days, weekdays, isEitherDay }: Calendar, from: number): Generator<number> {
  for (const year of years) {
    for (const month of months) {
      const end = Date.UTC(year, month);
      for (let day = Math.max(from, Date.UTC(year, month - 1)); day < end; day += DAY_MS) {
        const date = new Date(day);
        const fits = [days.includes(date.getUTCDate()), weekdays.includes(date.getUTCDay())];
        if (isEitherDay ? fits.includes(true) : !fits.includes(false)) yield day;
      }
    }
  }
}

function firstTimeOn(cron: Calendar, zone: string, day: number, after: number): number | undefined {
  const change = clockChangeIn(zone, day - DAY_MS, day + 2 * DAY_MS);
  const [least, most] = [Math.min(change.before, change.after), Math.max(change.before, change.after)];
  let first = Number.POSITIVE_INFINITY;
  for (const hour of cron.hours) {
    for (const minute of cron.minutes) {
      const start = day + (hour * 60 + minute) * 60_000;
      if (start - most > first) return first;
      if (start + 60_000 - least <= after) continue;
      for (const second of cron.seconds) {
        const moments = momentsOf(start + second * 1000, change);
        const times = cron.isFixedTime ? [moments[0] ?? change.at] : moments;
        first = Math.min(first, ...times.filter((time) => time > after));
      }
    }
  }
  return Number.isFinite(first) ? first : undefined;
}
