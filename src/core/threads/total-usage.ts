/** The usage of a thread together with that of all the work that it has started. */
import type { Usage } from '../../protocol/resources.ts';
import { NO_USAGE, sumUsage } from '../../protocol/usage.ts';
import { prepared, preparedFirst } from '../../store/prepared.ts';
import { threadByNumber } from '../../store/rows.ts';
import type { Db } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import { addUsage, type UsageRow, usageOf } from '../../store/usage.ts';

/** The thread with this number, the one that started it, and so on up, for as long as they have not been deleted. */
export async function lineOf(db: Db, first: number | null): Promise<Thread[]> {
  const line: Thread[] = [];
  for (let thread = await threadByNumber(db, first); thread; thread = await threadByNumber(db, thread.started_by))
    line.push(thread);
  return line;
}

const charge = prepared((db, row: UsageRow & { thread: number }) =>
  db
    .insertInto('delegated_usage')
    .values(row)
    .onConflict((conflict) => conflict.column('thread').doUpdateSet(addUsage('delegated_usage', row))),
);

export async function chargeStarters(db: Db, startedBy: number | null, usage: UsageRow): Promise<void> {
  for (const { n, kind } of await lineOf(db, startedBy))
    if (kind !== 'request') await charge(db, { ...usage, thread: n });
}

const delegatedBy = preparedFirst((db, n: number) =>
  db.selectFrom('delegated_usage').selectAll().where('thread', '=', n),
);

export async function totalUsageOf(db: Db, thread: number, own: Usage = NO_USAGE): Promise<Usage> {
  const delegated = await delegatedBy(db, thread);
  return delegated ? sumUsage([own, usageOf(delegated)]) : own;
}
