/** Reads a cron expression: five fields, six with a year at the end, or seven with a second in front as well. */
import { parseTimeSpan } from '../duration.ts';

const MONTHS = ['jan', 'feb', 'mar', 'apr', 'may', 'jun', 'jul', 'aug', 'sep', 'oct', 'nov', 'dec'];
const DAYS = ['sun', 'mon', 'tue', 'wed', 'thu', 'fri', 'sat'];
const FIELDS = [
  { name: 'second', low: 0, high: 59 },
  { name: 'minute', low: 0, high: 59 },
  { name: 'hour', low: 0, high: 23 },
  { name: 'day of the month', low: 1, high: 31 },
  { name: 'month', low: 1, high: 12, names: MONTHS },
  { name: 'day of the week', low: 0, high: 7, names: DAYS },
  { name: 'year', low: 2000, high: 2100 },
];
const SHORTHANDS = new Map([
  ['@yearly', '0 0 1 1 *'],
  ['@annually', '0 0 1 1 *'],
  ['@monthly', '0 0 1 * *'],
  ['@weekly', '0 0 * * 0'],
  ['@daily', '0 0 * * *'],
  ['@midnight', '0 0 * * *'],
  ['@hourly', '0 * * * *'],
]);

export interface Calendar {
  /** All seven, as they were written. */
  fields: string[];
  seconds: number[];
  minutes: number[];
  hours: number[];
  days: number[];
  months: number[];
  weekdays: number[];
  years: number[];
  /** Where both day fields are restricted, cron takes a day that fits either. */
  isEitherDay: boolean;
  /** It names times of day, so it fires once for each even if the clocks skip or repeat that time. */
  isFixedTime: boolean;
}

export type Cron = Calendar | { everyMs: number };

/** A problem is worded to follow the name of the field that holds the expression. */
export function parseCron(text: string): Cron | { problem: string } {
  const every = /^@every ((?:[1-9]\d{0,5}[dhms])+)$/.exec(text)?.[1];
  if (every) return { everyMs: parseTimeSpan(every) ?? 0 };
  if (text.startsWith('@') && !SHORTHANDS.has(text))
    return { problem: 'must be @hourly, @daily, @weekly, @monthly, @yearly, or like "@every 90s"' };
  const given = (SHORTHANDS.get(text) ?? text).trim().toLowerCase().split(/\s+/);
  if (given.length < 5 || given.length > 7)
    return { problem: 'must have five fields: minute, hour, day of the month, month, day of the week' };

  const fields = given.length === 7 ? given : ['0', ...given, '*'].slice(0, 7);
  const values: number[][] = [];
  for (const [index, field] of FIELDS.entries()) {
    const ranges = (fields[index] ?? '').split(',').map((range) => valuesOf(range, field));
    if (ranges.some((range) => range.length === 0))
      return { problem: `has "${fields[index]}" as its ${field.name}, which runs from ${field.low} to ${field.high}` };
    values.push([...new Set(ranges.flat())].sort((a, b) => a - b));
  }
  const [seconds = [], minutes = [], hours = [], days = [], months = [], weekdays = [], years = []] = values;
  const isRestricted = (index: number) => !fields[index]?.startsWith('*');
  return {
    fields,
    seconds,
    minutes,
    hours,
    days,
    months,
    weekdays: weekdays.map((day) => day % 7),
    years,
    isEitherDay: isRestricted(3) && isRestricted(5),
    isFixedTime: isRestricted(1) && isRestricted(2),
  };
}

/** None if the range is not valid. */
function valuesOf(range: string, { low, high, names }: (typeof FIELDS)[number]): number[] {
  const match = /^(?:\*|(\w+)(?:-(\w+))?)(?:\/(0*[1-9]\d*))?$/.exec(range);
  if (!match) return [];
  const [, from, to, step] = match;
  const numberOf = (word: string) =>
    names?.includes(word) ? low + names.indexOf(word) : /^\d+$/.test(word) ? Number(word) : Number.NaN;
  const first = from === undefined ? low : numberOf(from);
  const last = to !== undefined ? numberOf(to) : from === undefined || step ? high : first;
  if (!(low <= first && first <= last && last <= high)) return [];
  const stride = Math.min(Number(step ?? 1), high + 1);
  return Array.from({ length: Math.floor((last - first) / stride) + 1 }, (_, index) => first + index * stride);
}
