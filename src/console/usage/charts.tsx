import type { Usage, UsageReport } from '../../protocol/resources.ts';
import { describeCost } from '../../protocol/usage.ts';
import { tokensAndCost, tokensInFull } from '../ui/format.ts';

interface Measure {
  /** There is none where the price is unknown. */
  of(usage: Usage): number | undefined;
  describe(amount: number): string;
}

export const MEASURES = {
  tokens: {
    of: (usage) => usage.inputTokens + usage.outputTokens,
    describe: (amount) => `${amount.toLocaleString('en')} tokens`,
  },
  cost: { of: (usage) => usage.costUsd, describe: describeCost },
} satisfies Record<string, Measure>;

function scaleFor(measure: Measure, all: Usage[]) {
  const most = Math.max(0, ...all.map((usage) => measure.of(usage) ?? 0));
  return { most, share: (usage: Usage) => `${(100 * (measure.of(usage) ?? 0)) / (most || 1)}%` };
}

export function DayChart({ measure, days, usage }: { measure: Measure; days: string[]; usage: UsageReport['days'] }) {
  const { most, share } = scaleFor(measure, usage);
  const byDay = new Map(usage.map((each) => [each.day, each]));
  const unknown = usage.filter((each) => measure.of(each) === undefined).length;
  return (
    <figure class="card day-chart">
      <figcaption class="muted small">
        The highest day has {measure.describe(most)}.
        {unknown > 0 && ` Days with an unknown price have no bar: ${unknown}.`}
      </figcaption>
      <ul>
        {days.map((day) => {
          const used = byDay.get(day);
          const label = used && `${day}: ${tokensInFull(used)}`;
          return (
            <li key={day} title={label} aria-label={label} aria-hidden={!used}>
              {used && measure.of(used) !== undefined && <span style={{ height: share(used) }} />}
            </li>
          );
        })}
      </ul>
      <div class="row muted small">
        <span class="grow">{days[0]}</span>
        {days.at(-1)}
      </div>
    </figure>
  );
}

export function Bars({ measure, rows }: { measure: Measure; rows: { label: string; href?: string; usage: Usage }[] }) {
  const { share } = scaleFor(
    measure,
    rows.map(({ usage }) => usage),
  );
  return (
    <ul class="card bars">
      {rows.map(({ label, href, usage }, index) => (
        <li key={index} title={tokensInFull(usage)}>
          <div class="row">
            <span class="ellipsis grow">
              {href ? (
                <a class="title-link" href={href}>
                  {label}
                </a>
              ) : (
                label
              )}
            </span>
            <span class="muted small number">{tokensAndCost(usage)}</span>
          </div>
          <span class="share" style={{ width: share(usage) }} />
        </li>
      ))}
    </ul>
  );
}
