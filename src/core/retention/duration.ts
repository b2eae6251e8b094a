const UNITS: [RegExp, number][] = [
  [/^(s|secs?|seconds?)$/, 1000],
  [/^(mins?|minutes?)$/, 60_000],
  [/^(h|hours?)$/, 3600_000],
  [/^(d|days?)$/, 24 * 3600_000],
  [/^(w|weeks?)$/, 7 * 24 * 3600_000],
];

export const DURATION_RULE = 'a whole number with the unit s, min, h, d or w, such as 30d';

/** In milliseconds. There is no unit "m": taking months for minutes would delete nearly everything. */
export function parseDuration(text: string): number | undefined {
  const [, amount, unit = ''] = /^(\d{1,6})\s*([a-z]+)$/.exec(text.trim().toLowerCase()) ?? [];
  const ms = UNITS.find(([pattern]) => pattern.test(unit))?.[1];
  return ms && Number(amount) * ms;
}
