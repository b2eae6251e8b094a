/** The arithmetic of a timeline. */
export type Interval = [from: number, until: number];

/** A clock that starts at `origin` and stands still during the gaps, which may overlap. */
export function clockWithout(origin: number, gaps: Interval[]): (time: number) => number {
  const joined: Interval[] = [];
  for (const [from, until] of gaps.toSorted(([a], [b]) => a - b)) {
    const last = joined.at(-1);
    if (last && from <= last[1]) last[1] = Math.max(last[1], until);
    else joined.push([from, until]);
  }
  return (time) => joined.reduce((ms, [from, until]) => ms - Math.max(0, Math.min(time, until) - from), time - origin);
}

const MINUTE = 60_000;
const DAY = 1440 * MINUTE;
const STEPS = [
  ...[1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000, 15_000, 30_000],
  ...[1, 2, 5, 10, 15, 30, 60, 120, 360, 720].map((minutes) => minutes * MINUTE),
];

/** At most `most` round times, from 0. */
export function ticksIn(totalMs: number, most: number): number[] {
  const step = STEPS.find((each) => totalMs / each <= most) ?? Math.ceil(totalMs / most / DAY) * DAY;
  return Array.from({ length: Math.ceil(totalMs / step) }, (_, index) => index * step);
}
