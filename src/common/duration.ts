const UNITS: [RegExp, number][] = [
  [/^(ms|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, 1000],
  [/^(m|mins?|minutes?)$/, 60_000],
  [/^(h|hrs?|hours?)$/, 3600_000],
  [/^(d|days?)$/, 24 * 3600_000],
  [/^(w|weeks?)$/, 7 * 24 * 3600_000],
];

export const DURATION_RULE = 'a whole number with the unit s, min, h, d or w, such as 30d';

/** In milliseconds, for a text such as `90s`, `1.5h` or `1h 30m`. */
export function parseTimeSpan(text: string): number | undefined {
  const parts = text.toLowerCase().split(/(?<=[a-z])\s*(?=\d)/);
  let total = 0;
  for (const part of parts) {
    const [, amount, unit = ''] = /^(\d{1,12}(?:\.\d{1,6})?)\s*([a-z]+)$/.exec(part.trim()) ?? [];
    const ms = UNITS.find(([pattern]) => pattern.test(unit))?.[1];
    if (ms === undefined) return undefined;
    total += Number(amount) * ms;
  }
  return Math.ceil(total);
}

/** For an age after which things are deleted. It refuses "m": taking months for minutes would delete nearly everything. */
export function parseDuration(text: string): number | undefined {
  return /^\d{1,6}\s*(?!ms?$)[a-z]+$/i.test(text.trim()) ? parseTimeSpan(text) : undefined;
}
