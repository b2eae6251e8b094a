import fc from 'fast-check';
import { expect, test } from 'vitest';
import { cronProblem, nextTimes } from '../../dist/src/common/cron/next-times.js';
import { parseDuration, parseTimeSpan } from '../../dist/src/common/duration.js';
import { isRepeatedFiring, temporalExpressions } from '../../dist/src/core/pipelines/temporal-cron.js';

const NEW_YORK = 'America/New_York';
const times = (cron, timezone, after, count) =>
  nextTimes({ cron, timezone }, Date.parse(`${after}Z`), count).map((time) =>
    new Date(time).toISOString().slice(0, 16),
  );

test.for([
  [
    'either day field',
    '0 0 13 * fri',
    'UTC',
    '2027-01-06T00:00',
    ['2027-01-08T00:00', '2027-01-13T00:00', '2027-01-15T00:00'],
  ],
  ['both, if one starts with *', '0 0 */2 * fri', 'UTC', '2027-01-02T00:00', ['2027-01-15T00:00', '2027-01-29T00:00']],
  [
    '7 as Sunday',
    '0 0 * * 6-7',
    'UTC',
    '2027-01-01T00:00',
    ['2027-01-02T00:00', '2027-01-03T00:00', '2027-01-09T00:00'],
  ],
  ['29 February', '0 0 29 2 *', 'UTC', '2027-01-01T00:00', ['2028-02-29T00:00', '2032-02-29T00:00']],
  ['a skipped time', '30 2 * * *', NEW_YORK, '2027-03-13T08:00', ['2027-03-14T07:00', '2027-03-15T06:30']],
  ['a repeated time', '30 1 * * *', NEW_YORK, '2027-11-07T00:00', ['2027-11-07T05:30', '2027-11-08T06:30']],
  [
    'a repeated hour',
    '30 * * * *',
    NEW_YORK,
    '2027-11-07T05:00',
    ['2027-11-07T05:30', '2027-11-07T06:30', '2027-11-07T07:30'],
  ],
  ['a skipped midnight', '@daily', 'America/Havana', '2027-03-13T12:00', ['2027-03-14T05:00', '2027-03-15T04:00']],
  [
    'a change of half an hour',
    '15 2 * * *',
    'Australia/Lord_Howe',
    '2027-10-02T00:00',
    ['2027-10-02T15:30', '2027-10-03T15:15'],
  ],
  ['a zone ahead of UTC', '0 9 * * mon', 'Pacific/Kiritimati', '2027-01-03T18:59', ['2027-01-03T19:00']],
  ['an interval', '@every 1h30m', 'UTC', '2027-01-01T00:00', ['2027-01-01T01:30', '2027-01-01T03:00']],
])('cron fires rightly for %s', ([_, cron, zone, after, expected]) => {
  expect(times(cron, zone, after, expected.length)).toEqual(expected);
});

test('a date that never comes is refused, unless its weekday stands in', () => {
  for (const cron of ['0 0 30 2 *', '0 0 31 apr,jun *', '0 0 29 2 * 2027'])
    expect(cronProblem(cron), cron).toMatch(/never comes/);
  expect(cronProblem('0 0 30 2 mon')).toBeUndefined();
});

test("an hourly expression fires at just the moments when the zone's clocks match it", () => {
  const zone = fc.constantFrom(NEW_YORK, 'Europe/London', 'America/Santiago', 'Australia/Lord_Howe', 'Asia/Kathmandu');
  const day = fc.constantFrom('03-13', '03-27', '04-03', '09-04', '10-02', '10-30', '11-06');
  const check = (timeZone, date, minute, stride) => {
    const clock = new Intl.DateTimeFormat('en', { timeZone, hourCycle: 'h23', hour: 'numeric', minute: 'numeric' });
    const start = Date.parse(`2027-${date}T00:00Z`);
    const expected = Array.from({ length: 200 }, (_, index) => start + (index + 1) * 15 * 60_000).filter((time) => {
      const [hours, minutes] = clock.format(time).split(':').map(Number);
      return minutes === minute && hours % stride === 0;
    });
    expect(nextTimes({ cron: `${minute} */${stride} * * *`, timezone: timeZone }, start, expected.length)).toEqual(
      expected,
    );
  };
  fc.assert(fc.property(zone, day, fc.constantFrom(0, 15, 30, 45), fc.integer({ min: 1, max: 3 }), check), {
    seed: 20,
  });
});

test('Temporal is given both days and the skipped times, and its second firing of a repeated time is known', () => {
  const now = Date.parse('2027-01-01T00:00Z');
  expect(temporalExpressions({ cron: '0 0 13 * fri' }, now)).toEqual(['0 0 0 * * fri *', '0 0 0 13 * * *']);
  expect(temporalExpressions({ cron: '0 9 * * *', timezone: NEW_YORK }, now)).toEqual(['0 9 * * *']);
  expect(temporalExpressions({ cron: '30 2 * * *', timezone: NEW_YORK }, now).slice(0, 3)).toEqual([
    '30 2 * * *',
    '0 0 3 14 3 * 2027',
    '0 0 3 12 3 * 2028',
  ]);
  const isRepeat = (cron, time) =>
    isRepeatedFiring({ cron, timezone: NEW_YORK }, `run:p:0a1b2c3d-scheduled-2027-11-${time}:00Z`);
  expect(['07T05:30', '07T06:30', '07T06:31', '08T06:30'].map((time) => isRepeat('30 1 * * *', time))).toEqual([
    false,
    true,
    false,
    false,
  ]);
  expect(isRepeat('30 * * * *', '07T06:30')).toBe(false);
});

test('a wait may be written in minutes and in parts, and an age for deleting may not', () => {
  expect(['250ms', '90s', '5m', '1.5h', '1h 30min', '3 days', '2W'].map(parseTimeSpan)).toEqual([
    250, 90e3, 300e3, 5400e3, 5400e3, 259_200e3, 1_209_600e3,
  ]);
  expect(['', '5', '-1s', '3 months', '1h30', 'h'].map(parseTimeSpan)).toEqual(Array(6).fill(undefined));
  expect(['6m', '6M', '1h30min', '30d'].map(parseDuration)).toEqual([undefined, undefined, undefined, 2_592_000e3]);
});
