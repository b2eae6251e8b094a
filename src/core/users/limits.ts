/** An agent's `userLimits`. All counting is in the store, so they hold across replicas. */

import { UserLimitError } from '../../protocol/errors.ts';
import type { Usage, UserLimits } from '../../protocol/resources.ts';
import { NANO, NO_USAGE } from '../../protocol/usage.ts';
import { pack, unpack } from '../../store/packed.ts';
import { preparedFirst } from '../../store/prepared.ts';
import { countJobsInSlots } from '../../store/rows.ts';
import type { Reading, Tx } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import { usageRow } from '../../store/usage.ts';
import { chargeDay, DAY_MS, dayOf, spentOn } from './usage.ts';

const MINUTE_MS = 60_000;
/**
 * After this long, a gateway no longer shuts a user out by what a `userLimits` function returned. Otherwise one whose limit
 * has been raised would stay out, since only admitted work makes a worker call the function again.
 */
const STALE_MS = 2 * MINUTE_MS;

/** Limits are counted for each user with each agent. A specialist's job counts toward those of its chat's agent. */
export type Account = Pick<Thread, 'user' | 'agent'> & Partial<Pick<Thread, 'lead'>>;

const findLimits = preparedFirst((db, agent: string, user: string) =>
  db
    .selectFrom('agents')
    .leftJoin('user_limits as own', (join) => join.onRef('own.agent', '=', 'agents.id').on('user_id', '=', user))
    .select(['agents.user_limits as usual', 'limits', 'checked_at'])
    .where('id', '=', agent),
);

/** `ageMs` is set where they came from a function. Work with no owner has no limits. */
async function limitsOf({ db, now }: Reading, { user, agent, lead }: Account) {
  const row = user === null ? undefined : await findLimits(db, lead ?? agent, user);
  const limits: UserLimits = unpack(row?.limits ?? row?.usual) ?? {};
  return { limits, ageMs: row?.checked_at ? now - row.checked_at : undefined };
}

export async function needsSaving(reading: Reading, account: Account, limits: UserLimits): Promise<boolean> {
  const { limits: saved, ageMs = STALE_MS } = await limitsOf(reading, account);
  return ageMs > STALE_MS / 4 || pack(saved) !== pack(limits);
}

export async function saveLimits({ db, now }: Tx, user: string, agent: string, limits: UserLimits): Promise<void> {
  const fields = { checked_at: now, limits: pack(limits) };
  await db
    .insertInto('user_limits')
    .values({ user_id: user, agent, ...fields })
    .onConflict((conflict) => conflict.columns(['user_id', 'agent']).doUpdateSet(fields))
    .execute();
}

/** Counts something that a user sends to an agent, or throws if they may not send it now. Repeats must not get here. */
export async function countAdmission(tx: Tx, account: Account): Promise<void> {
  const { db, now } = tx;
  const { user, account: agent } = accountKey(account);
  if (user === null) return;
  const { limits, ageMs = 0 } = await limitsOf(tx, account);
  const isBinding = ageMs <= STALE_MS;
  const refusal = isBinding && (await dailyRefusal(tx, user, agent, limits));
  if (refusal) throw refusal;
  if (hasDailyCap(limits)) await charge(tx, user, account, NO_USAGE);

  const { messagesPerMinute } = limits;
  if (messagesPerMinute === undefined) return;
  await tx.reach.lock(`user ${user}`);
  const expired = db.deleteFrom('admissions').where('created_at', '<=', now - MINUTE_MS);
  await tx.reach.last(() => expired.execute());
  const oldestThatCounts = await db
    .selectFrom('admissions')
    .select('created_at')
    .where((eb) => eb.and({ user_id: user, agent }))
    .where('created_at', '>', now - MINUTE_MS)
    .orderBy('created_at', 'desc')
    .limit(1)
    .offset(Math.max(0, messagesPerMinute - 1))
    .executeTakeFirst();
  if (messagesPerMinute === 0 ? isBinding : oldestThatCounts) {
    const message = `The user may send ${messagesPerMinute} messages a minute (userLimits.messagesPerMinute).`;
    throw new UserLimitError('messagesPerMinute', (oldestThatCounts?.created_at ?? now) + MINUTE_MS - now, message);
  }
  await db.insertInto('admissions').values({ user_id: user, agent, created_at: now }).execute();
}

/** Whether `runningJobs` leaves room for one more. */
export async function hasUserSlot(reading: Reading, account: Account): Promise<boolean> {
  const { runningJobs } = (await limitsOf(reading, account)).limits;
  return runningJobs === undefined || (await countJobsInSlots(reading.db, accountKey(account))) < runningJobs;
}

export function accountKey({ user, agent, lead }: Account) {
  return { user, account: lead ?? agent };
}

/** Why no further model call may be made for this user today. */
export async function modelCallRefusal(reading: Reading, account: Account): Promise<string | undefined> {
  if (account.user === null) return undefined;
  const { limits } = await limitsOf(reading, account);
  return (await dailyRefusal(reading, account.user, accountKey(account).account, limits))?.message;
}

/**
 * Counts a model call that was stopped toward the daily caps, which a user could otherwise evade by stopping each reply
 * near its end. The chat may be deleted by now. What shows that the user has not been erased as well is the row that
 * `countAdmission` wrote.
 */
export async function chargeInterruptedCall(tx: Tx, account: Account, estimate: Usage, model: string): Promise<void> {
  const { user } = account;
  if (user === null || !hasDailyCap((await limitsOf(tx, account)).limits)) return;
  const known = tx.db.selectFrom('daily_usage').select('day').where('user_id', '=', user).limit(1);
  if (await known.executeTakeFirst()) await charge(tx, user, account, estimate, model);
}

function charge({ db, now, reach }: Tx, user: string, { agent, lead }: Account, usage: Usage, model = '') {
  const key = { user_id: user, agent, account: lead ?? agent, day: dayOf(now), model: pack(model) };
  return reach.last(() => chargeDay(db, { ...key, ...usageRow(usage) }));
}

function hasDailyCap({ tokensPerDay, usdPerDay }: UserLimits): boolean {
  return tokensPerDay !== undefined || usdPerDay !== undefined;
}

async function dailyRefusal({ db, now }: Reading, user: string, agent: string, limits: UserLimits) {
  const { tokensPerDay, usdPerDay } = limits;
  if (!hasDailyCap(limits)) return undefined;
  const spent = await spentOn(db, { user_id: user, account: agent, day: dayOf(now) });
  const [tokens, usd] = [spent.input_tokens + spent.output_tokens, spent.cost_nano_usd / NANO];
  const refuse = (limit: keyof UserLimits, used: string, cap: string) =>
    new UserLimitError(
      limit,
      DAY_MS - (now % DAY_MS),
      `The user has used ${used} today, and may use ${cap} (userLimits.${limit}). The count restarts at midnight UTC.`,
    );
  if (tokensPerDay !== undefined && tokens >= tokensPerDay)
    return refuse('tokensPerDay', `${tokens} tokens`, `${tokensPerDay}`);
  return usdPerDay !== undefined && usd >= usdPerDay ? refuse('usdPerDay', `$${usd}`, `$${usdPerDay}`) : undefined;
}
