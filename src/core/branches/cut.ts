/** A place in a chat, at which it can be rewound or forked. */
import { EvercrewError } from '../../protocol/errors.ts';
import { turnOfReply } from '../../protocol/events.ts';
import { ID_PATTERN } from '../../protocol/limits.ts';
import type { Plan } from '../../protocol/plan.ts';
import { cut as shortened } from '../../protocol/text.ts';
import { pack, unpack } from '../../store/packed.ts';
import { findTurn } from '../../store/rows.ts';
import type { Db, Tx } from '../../store/store.ts';
import type { Row, Thread } from '../../store/tables.ts';
import { messageKey } from '../chats/chats.ts';
import { findPosted } from '../threads/inbox.ts';
import { stateForSummary } from '../turns/summaries.ts';

/** Just before a turn, or with `keepsMessage` between its message and its reply. */
export interface Cut {
  turn: number;
  keepsMessage?: true;
}

const PLAN_EVENTS = [
  'TasksAdded',
  'SubTasksAdded',
  'TasksUpdated',
  'TasksCompleted',
  'TasksCleared',
  'rewind',
] as const;
const LEAST_STATE_CHARS = 1000;

/** The place just before a message, which is a user's or a reply. */
export async function findCut(db: Db, chat: Thread, messageId: string): Promise<Cut | undefined> {
  const replied = turnOfReply(messageId);
  if (replied === undefined) {
    const message = ID_PATTERN.test(messageId) && (await findPosted(db, messageKey(chat, messageId)));
    return message ? { turn: message.seq } : undefined;
  }
  const turn = await findTurn(db, replied);
  if (turn?.thread !== chat.n) return undefined;
  return turn.message_id === null ? { turn: replied } : { turn: replied, keepsMessage: true };
}

export async function getCut(db: Db, chat: Thread, messageId: string): Promise<Cut> {
  const cut = await findCut(db, chat, messageId);
  if (cut) return cut;
  throw new EvercrewError(
    'NOT_FOUND',
    `Chat "${chat.id}" has no message ${JSON.stringify(shortened(messageId, 200))}.`,
  );
}

/** The chat's plan as it was before an event. */
export async function planBefore(db: Db, chat: number, event: number): Promise<Plan> {
  const last = await planEvents(db, chat).where('id', '<', event).orderBy('id', 'desc').limit(1).executeTakeFirst();
  return last ? planIn(last) : {};
}

export function planEvents(db: Db, chat: number) {
  return db.selectFrom('events').select(['id', 'data']).where('chat', '=', chat).where('name', 'in', PLAN_EVENTS);
}

export function planIn({ data }: Pick<Row<'events'>, 'data'>): Plan {
  return (unpack(data) as { tasks: Plan }).tasks;
}

/** A summary's text covers only the turns up to its own, but the jobs and the plan beside it are those of a later turn. */
export async function keepSummary({ db }: Tx, chat: Thread, summary: Omit<Row<'summaries'>, 'thread'>): Promise<void> {
  const state = await stateForSummary(db, chat, summary.turn, Math.max(LEAST_STATE_CHARS, summary.state.length / 2));
  await db
    .insertInto('summaries')
    .values({ ...summary, thread: chat.n, state: pack(state) })
    .execute();
}
