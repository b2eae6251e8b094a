/** Tokens and cost, summed for people. */
import { sql } from 'kysely';
import type { UsageReport } from '../../protocol/resources.ts';
import { sumUsage } from '../../protocol/usage.ts';
import type { UsageSummary } from '../../protocol/views.ts';
import type { Db } from '../../store/store.ts';
import { USAGE_COLUMNS, usageOf } from '../../store/usage.ts';
import { titleOf } from '../threads/previews.ts';
import { DAY_MS, dayOf, TOTALS } from '../users/usage.ts';

interface UsageFilter {
  user?: string;
  agent?: string;
  /** Dates or times as text. The days on which they fall are counted whole. */
  from?: string;
  to?: string;
}

const LAST_DAY = 100_000_000;
const MAX_SHARES = 20;
const MAX_SPENDERS = 10;

function daysOf({ from, to }: UsageFilter): [first: number, last: number] {
  const day = (text: string) => dayOf(/^\d+$/.test(text) ? Number(text) : Date.parse(text));
  return [from === undefined ? 0 : day(from), to === undefined ? LAST_DAY : day(to)];
}

function usageRows(db: Db, filter: UsageFilter) {
  const [first, last] = daysOf(filter);
  const rows = db.selectFrom('daily_usage').where((eb) => eb.and({ user_id: filter.user, agent: filter.agent }));
  return rows.where('day', '>=', first).where('day', '<=', last);
}

/** The dearest first, or where no price is known, those with the most tokens. */
export async function summarizeUsage(db: Db, filter: UsageFilter): Promise<UsageSummary> {
  const sharesBy = async (column: 'agent' | 'model' | 'user_id') => {
    const rows = await usageRows(db, filter)
      .select([`${column} as name`, ...TOTALS])
      .groupBy(column)
      .orderBy(sql`sum(cost_nano_usd) desc, sum(input_tokens + output_tokens) desc`)
      .limit(MAX_SHARES)
      .execute();
    return rows.map((row) => ({ name: column === 'model' ? JSON.parse(row.name) : row.name, ...usageOf(row) }));
  };
  const [first, last] = daysOf(filter);
  const dearest = async (kind: 'chat' | 'job') => {
    const rows = await db
      .selectFrom('threads')
      .select(['n', 'id', ...USAGE_COLUMNS])
      .where((eb) => eb.and({ kind, user_id: filter.user, agent: filter.agent }))
      .where(kind === 'chat' ? 'active_at' : 'created_at', '>=', first * DAY_MS)
      .where('created_at', '<', (last + 1) * DAY_MS)
      .where('input_tokens', '>', 0)
      .orderBy(sql`cost_nano_usd desc, input_tokens + output_tokens desc`)
      .limit(MAX_SPENDERS)
      .execute();
    const spenders: UsageSummary['chats'] = [];
    for (const row of rows)
      spenders.push({
        id: row.id,
        title: await titleOf(db, row.n, kind === 'chat' ? 'message' : 'task'),
        ...usageOf(row),
      });
    return spenders;
  };
  return {
    ...(await reportUsage(db, filter)),
    agents: await sharesBy('agent'),
    models: await sharesBy('model'),
    users: await sharesBy('user_id'),
    chats: await dearest('chat'),
    jobs: await dearest('job'),
  };
}

export async function reportUsage(db: Db, filter: UsageFilter): Promise<UsageReport> {
  const rows = usageRows(db, filter);
  const totals = await rows.select('day').select(TOTALS).groupBy('day').orderBy('day').execute();
  const days = totals.map((row) => ({ day: new Date(row.day * DAY_MS).toISOString().slice(0, 10), ...usageOf(row) }));
  return { days, total: sumUsage(days) };
}
