/** What turns and jobs have spent, and the caps on that. */

import { sql } from 'kysely';
import type { Budget } from '../../agent/definition.ts';
import type { Usage } from '../../protocol/resources.ts';
import { NANO, NO_USAGE } from '../../protocol/usage.ts';
import { pack } from '../../store/packed.ts';
import { preparedFirst, preparedOne } from '../../store/prepared.ts';
import { spentBy } from '../../store/rows.ts';
import type { Db, Tx } from '../../store/store.ts';
import type { Row, Thread } from '../../store/tables.ts';
import { addUsage, type UsageRow, usageRow } from '../../store/usage.ts';
import { chargeStarters } from '../threads/total-usage.ts';
import { chargeDay, dayOf, NO_OWNER } from '../users/usage.ts';

export interface Caps {
  maxSteps: number;
  budget: Budget;
}

/** What a turn may still spend. A job's caps hold for all its turns together. */
export interface Allowance {
  /** Why no further model call may be made. */
  refusal?: string;
  time?: { leftMs: number; refusal: string };
}

export async function allowanceOf(
  db: Db,
  thread: Thread,
  turn: Row<'turns'>,
  { maxSteps, budget }: Caps,
): Promise<Allowance> {
  const what = thread.kind === 'job' ? 'job' : 'turn';
  const spent = what === 'job' ? await spentBy(db, thread.n) : turn;
  const [maxTokens, maxMs, maxUsd] = [budget[`${what}Tokens`], budget[`${what}Ms`], budget[`${what}Usd`]];
  const usd = spent.cost_nano_usd / NANO;
  const tokens = spent.input_tokens + spent.output_tokens;
  const time =
    maxMs === undefined
      ? undefined
      : {
          leftMs: maxMs - spent.running_ms,
          refusal: `The ${what} used up its running time of ${maxMs} ms (budget.${what}Ms).`,
        };
  const refusals = [
    spent.step >= maxSteps && `The ${what} reached its limit of ${maxSteps} model calls (maxSteps).`,
    maxTokens !== undefined &&
      tokens >= maxTokens &&
      `The ${what} has used ${tokens} tokens, and its cap is ${maxTokens} (budget.${what}Tokens).`,
    maxUsd !== undefined &&
      usd >= maxUsd &&
      `The ${what} has used $${usd}, and its cap is $${maxUsd} (budget.${what}Usd).`,
    time !== undefined && time.leftMs <= 0 && time.refusal,
  ];
  return { refusal: refusals.find((each) => each !== false), time };
}

const chargeTurn = preparedFirst((db, turn: number, startedAt: number, now: number, usage: UsageRow) => {
  const from = sql<number>`case when counted_to > ${startedAt} then counted_to else ${startedAt} end`;
  return db
    .updateTable('turns')
    .set({ running_ms: sql`running_ms + ${now} - ${from}`, counted_to: now, ...addUsage('turns', usage) })
    .where('id', '=', turn)
    .returning('thread');
});

const chargeThread = preparedOne((db, thread: number, usage: UsageRow) =>
  db
    .updateTable('threads')
    .set(addUsage('threads', usage))
    .where('n', '=', thread)
    .returning(['agent', 'user_id', 'lead', 'started_by']),
);

/** Counts a call that began at `startedAt` and ends now. Time that calls side by side share is counted once. */
export async function recordUsage(
  { db, now, reach, publishFact }: Tx,
  turn: number,
  startedAt: number,
  reply?: { usage: Usage; model: string },
): Promise<void> {
  const row = usageRow(reply?.usage ?? NO_USAGE);
  const charged = await chargeTurn(db, turn, startedAt, now, row);
  if (!charged || !reply) return;
  const { agent, user_id, lead, started_by } = await chargeThread(db, charged.thread, row);
  const day = {
    user_id: user_id ?? NO_OWNER,
    agent,
    account: lead ?? agent,
    day: dayOf(now),
    model: pack(reply.model),
  };
  await reach.last(() => chargeDay(db, { ...day, ...row }));
  await chargeStarters(db, started_by, row);
  publishFact({ kind: 'tokens', usage: reply.usage, agent });
}
