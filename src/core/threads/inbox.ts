import type { TurnOptions } from '../../protocol/turn-options.ts';
import { pack, packOptional, unpack } from '../../store/packed.ts';
import { prepared, preparedFirst, preparedOne } from '../../store/prepared.ts';
import { HELD, IS_UNSENT } from '../../store/rows.ts';
import type { Db, Tx } from '../../store/store.ts';
import type { Notice, Row, Thread } from '../../store/tables.ts';
import { enterOrHold, enterOrHoldTurn } from '../backlog/backlog.ts';
import { activeTrace } from '../telemetry/tracing.ts';

export interface Posting {
  key?: string;
  fingerprint?: string;
  /** Whether it asks for a turn. */
  pending?: boolean;
  /** Whether it is not to be sent: for now, since it waits in the backlog, or ever. */
  withhold?: 'for now' | 'for good';
  text?: string;
  options?: TurnOptions;
}

const insert = preparedOne((db, row: Omit<Row<'inbox'>, 'seq'>) => db.insertInto('inbox').values(row).returning('seq'));

/** Admits a notice for a thread's workflow, and returns its `seq`. The inbox dispatcher sends it after the commit. */
export async function post(tx: Tx, thread: number, notice: Notice, posting: Posting = {}): Promise<number> {
  const { seq } = await insert(tx.db, {
    thread,
    kind: notice.kind,
    key: posting.key ?? null,
    fingerprint: posting.fingerprint ?? null,
    sent: posting.withhold === 'for now' ? HELD : posting.withhold || notice.kind === 'task' ? 1 : 0,
    pending: posting.pending ? 1 : 0,
    created_at: tx.now,
    trace: activeTrace(),
    notice: pack(notice),
    text: packOptional(posting.text),
    options: packOptional(posting.options),
  });
  if (notice.kind === 'message' || (notice.kind === 'report' && notice.surface)) await markActive(tx, thread, seq);
  tx.announce(`inbox:${thread}`);
  return seq;
}

/** For a message, or a report that the model is to see. */
export async function postTurn(
  tx: Tx,
  chat: Thread,
  notice: Extract<Notice, { kind: 'message' | 'report' }>,
  posting: Posting = {},
): Promise<number> {
  const mayGo = await enterOrHoldTurn(tx, chat, notice.kind);
  return post(tx, chat.n, notice, mayGo ? posting : { ...posting, withhold: 'for now' });
}

/** Starts the workflow of a run or a request, now or once there is capacity. */
export async function postOpening(tx: Tx, thread: Thread): Promise<void> {
  if (await enterOrHold(tx, thread)) await post(tx, thread.n, { kind: 'open' });
}

/** A new chat needs no workflow until its first message, which starts one. It gets one at once only while that is cheap. */
export async function postNewChat(tx: Tx, chat: number): Promise<void> {
  const withhold = tx.intake.mayOpenEmptyChat() ? undefined : 'for good';
  await markActive(tx, chat, await post(tx, chat, { kind: 'open' }, { withhold }));
}

export const findPosted = preparedFirst((db, key: string) =>
  db.selectFrom('inbox').select(['seq', 'fingerprint']).where('key', '=', key),
);

/** False once a rewind has dropped the message. */
export async function isPosted(db: Db, seq: number): Promise<boolean> {
  return (await db.selectFrom('inbox').select('seq').where('seq', '=', seq).executeTakeFirst()) !== undefined;
}

export async function threadsWithUnsent(db: Db): Promise<number[]> {
  return (await db.selectFrom('inbox').select('thread').distinct().where(IS_UNSENT).execute()).map((row) => row.thread);
}

const unsentRows = prepared((db, thread: number, limit: number) =>
  db
    .selectFrom('inbox')
    .select(['seq', 'notice'])
    .where('thread', '=', thread)
    .where(IS_UNSENT)
    .orderBy('seq')
    .limit(limit),
);

/** A thread's notices that its workflow has yet to be sent, oldest first. */
export async function unsentNotices(
  db: Db,
  thread: number,
  limit = 2 ** 31 - 1,
): Promise<{ seq: number; notice: Notice }[]> {
  return (await unsentRows(db, thread, limit)).map(({ seq, notice }) => ({ seq, notice: unpack(notice) }));
}

export const markSent = prepared((db, seq: number) => db.updateTable('inbox').set({ sent: 1 }).where('seq', '=', seq));

/** Puts a chat first in the list by activity, on account of its inbox row `seq`. */
async function markActive({ db, now }: Tx, chat: number, seq: number): Promise<void> {
  await setActivity(db, chat, seq, now);
}

const setActivity = prepared((db, n: number, active_seq: number, active_at: number) =>
  db.updateTable('threads').set({ active_seq, active_at }).where('n', '=', n),
);
