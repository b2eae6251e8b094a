import type { Usage } from '../../protocol/resources.ts';
import { describeCost } from '../../protocol/usage.ts';
import type { UsageSummary } from '../../protocol/views.ts';
import { api } from '../api/api.ts';
import { type Query, to } from '../data/route.ts';
import { agentName, isOperator } from '../data/shared.ts';
import { useLive } from '../live/live.ts';
import { Filters } from '../ui/filters.tsx';
import { Empty, Pending } from '../ui/notices.tsx';
import { Facts, Page, Section } from '../ui/page.tsx';
import { Bars, DayChart, MEASURES } from './charts.tsx';

const DAY_MS = 86_400_000;
const USUAL_DAYS = 30;
const MAX_DAYS = 366;

const dateOf = (time: number) => new Date(time).toISOString().slice(0, 10);

/** The UTC days to show. A date that is still being typed counts as none. */
function daysOf({ from, to }: Query): string[] {
  const timeOf = (date = '') => (/^2\d{3}-/.test(date) && Date.parse(date)) || undefined;
  const last = timeOf(to) ?? Date.parse(dateOf(Date.now()));
  const first = Math.min(last, timeOf(from) ?? last - (USUAL_DAYS - 1) * DAY_MS);
  const length = Math.min(MAX_DAYS, Math.round((last - first) / DAY_MS) + 1);
  return Array.from({ length }, (_, index) => dateOf(last - (length - 1 - index) * DAY_MS));
}

export function UsagePage({ query }: { query: Query }) {
  const days = daysOf(query);
  const filter = { agent: query.agent, user: query.user, from: days[0], to: days.at(-1) };
  // It reads every chat and job of the period, so it is not read again by itself.
  const { data, error } = useLive(JSON.stringify(filter), {
    load: (signal) => api.getUsageSummary(filter, { signal }),
    isFinal: () => true,
  });
  return (
    <Page title="Usage">
      <Filters query={query} at={to.usage} hasDates />
      {!data && <Pending error={error} />}
      {data?.days.length === 0 && (
        <Empty icon="chart" title="No usage in these days">
          <p>Tokens and cost show here once a model has been called.</p>
        </Empty>
      )}
      {!!data?.days.length && <Report usage={data} days={days} query={query} />}
    </Page>
  );
}

function Report({ usage, days, query }: { usage: UsageSummary; days: string[]; query: Query }) {
  const { total } = usage;
  const shown = query.by === 'cost' ? 'cost' : 'tokens';
  const measure = MEASURES[shown];
  const inFull = (amount?: number) => amount?.toLocaleString('en');
  const bars = <T extends Usage>(title: string, rows: T[], describe: (row: T) => { label: string; href?: string }) =>
    rows.length > 0 && (
      <Section title={title}>
        <Bars measure={measure} rows={rows.map((row) => ({ usage: row, ...describe(row) }))} />
      </Section>
    );
  return (
    <>
      <Facts
        facts={{
          'UTC days': `${days[0]} to ${days.at(-1)}`,
          Cost: total.costUsd === undefined ? 'Unknown: not every model has a price' : describeCost(total.costUsd),
          'Input tokens': inFull(total.inputTokens),
          'Of those, cached': inFull(total.cachedInputTokens),
          'Output tokens': inFull(total.outputTokens),
          'Of those, reasoning': inFull(total.reasoningTokens),
        }}
      />
      <Section
        title="By day"
        aside={
          <nav class="segments" aria-label="Measure">
            <a href={to.usage({ ...query, by: '' })} aria-current={shown === 'tokens'}>
              Tokens
            </a>
            <a href={to.usage({ ...query, by: 'cost' })} aria-current={shown === 'cost'}>
              Cost
            </a>
          </nav>
        }
      >
        <DayChart measure={measure} days={days} usage={usage.days} />
      </Section>
      <div class="charts">
        {bars('By agent', usage.agents, ({ name }) => ({
          label: agentName(name),
          href: to.usage({ ...query, agent: name }),
        }))}
        {bars('By model', usage.models, ({ name }) => ({ label: name || 'Not recorded' }))}
        {isOperator.value &&
          bars('By user', usage.users, ({ name }) => ({
            label: name || 'No user',
            href: name && to.usage({ ...query, user: name }),
          }))}
        {bars('Dearest chats', usage.chats, ({ id, title }) => ({ label: title || id, href: to.chat(id) }))}
        {bars('Dearest jobs', usage.jobs, ({ id, title }) => ({ label: title || id, href: to.job(id) }))}
      </div>
    </>
  );
}
