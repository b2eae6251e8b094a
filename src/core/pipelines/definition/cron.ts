/** Checks a schedule as Temporal will read it, so that a mistake is found on saving and with no server. */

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
const SHORTHAND = /^@(yearly|annually|monthly|weekly|daily|midnight|hourly|every ([1-9]\d{0,5}[dhms])+)$/;

export function cronProblem(cron: string): string | undefined {
  if (cron.startsWith('@'))
    return SHORTHAND.test(cron)
      ? undefined
      : 'must be @hourly, @daily, @weekly, @monthly, @yearly, or like "@every 90s"';
  const parts = cron.trim().toLowerCase().split(/\s+/);
  if (parts.length < 5 || parts.length > 7)
    return 'must have five fields: minute, hour, day of the month, month, day of the week';

  for (const [index, { name, low, high, names }] of FIELDS.slice(parts.length === 7 ? 0 : 1).entries()) {
    const numberOf = (word: string) =>
      names?.includes(word) ? low + names.indexOf(word) : /^\d+$/.test(word) ? Number(word) : Number.NaN;
    const isValid = (range: string) => {
      const [, from = '', to = from] = /^(?:\*|(\w+)(?:-(\w+))?)(?:\/0*[1-9]\d*)?$/.exec(range) ?? ['', '?'];
      return from === '' || (low <= numberOf(from) && numberOf(from) <= numberOf(to) && numberOf(to) <= high);
    };
    if (!(parts[index] ?? '*').split(',').every(isValid))
      return `has "${parts[index]}" as its ${name}, which runs from ${low} to ${high}`;
  }
  return undefined;
}

/** Temporal's time zone names are case-sensitive, while `Intl` accepts any case. */
export function isTimeZone(name: string): boolean {
  try {
    const { timeZone } = new Intl.DateTimeFormat('en', { timeZone: name }).resolvedOptions();
    return /^[A-Z]/.test(name) && (timeZone === name || timeZone.toLowerCase() !== name.toLowerCase());
  } catch {
    return false;
  }
}
