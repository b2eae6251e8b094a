/** Puts messages into mailboxes, and marks them done. */
import type { Expression, ExpressionBuilder, SqlBool } from 'kysely';
import { EvercrewError } from '../../protocol/errors.ts';
import { describeLimit } from '../../protocol/limits.ts';
import type { Frame } from '../../protocol/swarm.ts';
import { pack, packOptional, unpack } from '../../store/packed.ts';
import type { Tx } from '../../store/store.ts';
import type { Tables } from '../../store/tables.ts';

/** Keeps a query within every database's limit on parameters. */
const CHUNK = 1000;

/** A frame as it is delivered. */
export type Message = Frame & { id: string; sender: string };

export interface Letter {
  message: Message;
  chain: string[];
  /** The sender's idempotency key. */
  key?: string;
  request?: number;
  attempt?: number;
  isReply?: boolean;
}

/** Returns for how many the letter was stored. A full mailbox is skipped, and the loss counted. */
export async function postToAll(tx: Tx, letter: Letter, members: number[]): Promise<number> {
  const seq = members.length > 0 ? await insertLetter(tx, letter) : undefined;
  if (seq === undefined) return members.length;
  let stored = 0;
  for (let start = 0; start < members.length; start += CHUNK) {
    const some = members.slice(start, start + CHUNK);
    const reached = new Set(await insertMail(tx, seq, some));
    const missed = some.filter((member) => !reached.has(member));
    if (missed.length > 0) await countDropped(tx, missed);
    stored += reached.size;
  }
  return stored;
}

/** A full mailbox refuses the letter. */
export async function postToOne(tx: Tx, letter: Letter, { n, name }: { n: number; name: string }): Promise<void> {
  const seq = await insertLetter(tx, letter);
  if (seq === undefined || (await insertMail(tx, seq, [n])).length > 0) return;
  throw new EvercrewError('MAILBOX_FULL', `The mailbox of "${name}" is full: ${describeLimit(tx.limits, 'maxMail')}.`);
}

/** Marks the chosen mail as done, and returns the member that each piece belonged to. */
export async function finishMail(
  tx: Tx,
  chosen: (eb: ExpressionBuilder<Tables, 'mail'>) => Expression<SqlBool>,
): Promise<number[]> {
  const { db, reach } = tx;
  reach.lockAll();
  const rows = await db
    .updateTable('mail')
    .set({ done_at: tx.now })
    .where('done_at', 'is', null)
    .where(chosen)
    .returning('member')
    .execute();
  const members = rows.map(({ member }) => member);
  tx.publishFact({ kind: 'mail', change: 'done', count: members.length });
  await addTo(tx, 'waiting', members, -1);
  return members;
}

/** Adds one to a member's count of dropped mail for each time that it appears in `members`. */
export function countDropped(tx: Tx, members: number[]): Promise<void> {
  tx.publishFact({ kind: 'mail', change: 'dropped', count: members.length });
  return addTo(tx, 'dropped', members, 1);
}

async function addTo({ db }: Tx, column: 'waiting' | 'dropped', members: number[], step: number): Promise<void> {
  const sums = new Map<number, number>();
  for (const member of members) sums.set(member, (sums.get(member) ?? 0) + step);
  for (const [member, sum] of sums) {
    await db
      .updateTable('members')
      .set((eb) => ({ [column]: eb(column, '+', sum) }))
      .where('n', '=', member)
      .execute();
  }
}

/** Returns nothing if a letter with the same key has been stored before. */
async function insertLetter({ db, now, reach }: Tx, { message, chain, key, request, attempt = 0, isReply }: Letter) {
  // Mailboxes are read in the order of their letters' numbers.
  reach.lockAll();
  const frame = pack<Frame>(message);
  const row = await db
    .insertInto('letters')
    .values({
      sender: pack(message.sender),
      message_id: pack(message.id),
      key: packOptional(key === undefined ? undefined : [message.sender, key]),
      request: request ?? null,
      attempt,
      is_reply: isReply ? 1 : 0,
      size: frame.length,
      created_at: now,
      chain: pack(chain),
      frame,
    })
    .onConflict((conflict) => conflict.doNothing())
    .returning('seq')
    .executeTakeFirst();
  return row?.seq;
}

async function insertMail(tx: Tx, letter: number, members: number[]): Promise<number[]> {
  const { db, limits } = tx;
  const rows = await db
    .updateTable('members')
    .set((eb) => ({ waiting: eb('waiting', '+', 1), posted: eb('posted', '+', 1) }))
    .where('n', 'in', members)
    .where('waiting', '<', limits.maxMail)
    .returning(['n', 'hubs', 'posted'])
    .execute();
  if (rows.length > 0)
    await db
      .insertInto('mail')
      .values(rows.map(({ n, hubs, posted }) => ({ letter, member: n, hub: roundRobin(unpack(hubs), posted) })))
      .execute();
  tx.publishFact({ kind: 'mail', change: 'stored', count: rows.length });
  for (const { n } of rows) tx.announce(`mail:${n}`);
  return rows.map(({ n }) => n);
}

function roundRobin(hubs: string[], turn: number): string | null {
  return hubs[turn % hubs.length] ?? null;
}
