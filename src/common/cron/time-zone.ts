/** A "wall time" is what a zone's clocks show, held as the epoch milliseconds at which UTC's would show the same. */

export const DAY_MS = 24 * 3600_000;

const formats = new Map<string, Intl.DateTimeFormat>();

/** Temporal's time zone names are case-sensitive, while `Intl` accepts any case. */
export function isTimeZone(name: string): boolean {
  try {
    const { timeZone } = new Intl.DateTimeFormat('en', { timeZone: name }).resolvedOptions();
    return /^[A-Z]/.test(name) && (timeZone === name || timeZone.toLowerCase() !== name.toLowerCase());
  } catch {
    return false;
  }
}

/** How far the zone's clocks are ahead of UTC at a moment. */
function offsetAt(zone: string, time: number): number {
  if (zone === 'UTC') return 0;
  const format =
    formats.get(zone.toLowerCase()) ?? new Intl.DateTimeFormat('en', { timeZone: zone, timeZoneName: 'longOffset' });
  formats.set(zone.toLowerCase(), format);
  const [, sign, hours = 0, minutes = 0] = /GMT([+-])(\d+):(\d+)/.exec(format.format(time)) ?? [];
  return (sign === '-' ? -1 : 1) * (Number(hours) * 60 + Number(minutes)) * 60_000;
}

/** The zone's offsets on either side of a stretch of time, and the first moment of the later one. */
export interface ClockChange {
  before: number;
  after: number;
  at: number;
}

/** The stretch must be too short to hold two changes. Without one, the offsets are equal. */
export function clockChangeIn(zone: string, from: number, to: number): ClockChange {
  const [before, after] = [offsetAt(zone, from), offsetAt(zone, to)];
  let [early, late] = [Math.floor(from / 1000), Math.ceil(to / 1000)];
  while (before !== after && late - early > 1) {
    const middle = Math.floor((early + late) / 2);
    if (offsetAt(zone, middle * 1000) === before) early = middle;
    else late = middle;
  }
  return { before, after, at: late * 1000 };
}

/** The moments with this wall time: none if the clocks skip it, and two if they repeat it. */
export function momentsOf(wall: number, { before, after, at }: ClockChange): number[] {
  if (before === after) return [wall - before];
  return [...(wall - before < at ? [wall - before] : []), ...(wall - after >= at ? [wall - after] : [])];
}

/** The first moment at which the zone's clocks have reached a wall time. */
export function firstMomentOf(zone: string, wall: number): number {
  const change = clockChangeIn(zone, wall - DAY_MS, wall + DAY_MS);
  return momentsOf(wall, change)[0] ?? change.at;
}

/** As in "Friday 2026-12-25 09:30". */
export function describeWallTime(zone: string, time: number): string {
  const wall = new Date(time + offsetAt(zone, time));
  const weekday = wall.toLocaleDateString('en', { weekday: 'long', timeZone: 'UTC' });
  return `${weekday} ${wall.toISOString().slice(0, 16).replace('T', ' ')}`;
}
