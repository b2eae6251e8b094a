/** Makes a new chat from the finished turns of another. They are history, so nothing of them is sent to Temporal. */
import { sql } from 'kysely';
import type { Caller } from '../../protocol/caller.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import { type EndStatus, type StoredEvent, turnIdOf } from '../../protocol/events.ts';
import { MAX_FORKED_TURNS } from '../../protocol/limits.ts';
import type { Plan } from '../../protocol/plan.ts';
import { pack } from '../../store/packed.ts';
import { findThread, findTurn } from '../../store/rows.ts';
import type { Tx } from '../../store/store.ts';
import type { Row, Thread } from '../../store/tables.ts';
import { messageKey } from '../chats/chats.ts';
import { assertOwnRepeat, fingerprintOf, generateId } from '../threads/ids.ts';
import { postNewChat } from '../threads/inbox.ts';
import { createThread } from '../threads/threads.ts';
import { endOf } from '../turns/turns.ts';
import { assertMayInstruct } from '../users/access.ts';
import { countAdmission } from '../users/limits.ts';
import { getCut, keepSummary, planEvents, planIn } from './cut.ts';

export interface Fork {
  id?: string;
  messageId?: string;
  /** The process with which the new chat ends, if it is a throwaway one. */
  process?: string;
}

const STEP_COLUMNS = [
  'step',
  'started_at',
  'ended_at',
  'extra',
  'text',
  'model',
  'parts',
  'reasoning',
  'rejection',
  'is_filtered',
] as const;
const CALL_COLUMNS = [
  'step',
  'position',
  'call_id',
  'name',
  'in_order',
  'ok',
  'started_at',
  'ended_at',
  'extra',
  'arguments_head',
  'result_head',
  'result_chars',
  'arguments',
  'result',
] as const;

export async function forkChat(tx: Tx, caller: Caller, source: Thread, request: Fork): Promise<Thread> {
  const { db } = tx;
  const { id = generateId('chat'), messageId, process } = request;
  assertMayInstruct(caller, source);
  const user = source.user ?? undefined;
  const fingerprint = fingerprintOf({ source: source.n, messageId });
  const found = await findThread(db, 'chat', id);
  if (found) {
    assertOwnRepeat('chat', id, found, fingerprint, user);
    return found;
  }
  const cut = messageId === undefined ? undefined : await getCut(db, source, messageId);
  const turns = await db
    .selectFrom('turns')
    .select(['id', 'start_event', 'ended_at'])
    .where('thread', '=', source.n)
    .orderBy('id')
    .limit(MAX_FORKED_TURNS + 1)
    .execute();
  const copied = turns.filter(({ id, ended_at }) => ended_at !== null && id < (cut?.turn ?? Infinity));
  if (copied.length > MAX_FORKED_TURNS)
    throw new EvercrewError('TOO_LARGE', `A fork may copy at most ${MAX_FORKED_TURNS} turns. Name an earlier message.`);
  if (!caller.operator) await countAdmission(tx, source);

  const chat = await createThread(tx, { kind: 'chat', id, agent: source.agent, fingerprint, user, process });
  await postNewChat(tx, chat.n);
  const plans = await planEvents(db, source.n).orderBy('id').execute();
  const copies = new Map<number, number>();
  let plan: Plan = {};
  for (const [index, turn] of copied.entries()) {
    copies.set(turn.id, await copyTurn(tx, chat, turn.id, true));
    // A later rewind of the fork finds each turn's plan in the events.
    const last = plans
      .splice(0, plans.findLastIndex(({ id }) => id < (turns[index + 1]?.start_event ?? Infinity)) + 1)
      .at(-1);
    if (!last) continue;
    plan = planIn(last);
    await addEvent(tx, chat, 'TasksAdded', { tasksList: plan, tasks: plan, agent: chat.agent, chatId: id }, tx.now);
  }
  if (cut?.keepsMessage) await copyTurn(tx, chat, cut.turn, false);

  const inherited = await db
    .selectFrom('threads')
    .select(['context', 'is_user_context', 'instructions', 'has_clipped'])
    .where('n', '=', source.n)
    .executeTakeFirstOrThrow();
  await db
    .updateTable('threads')
    .set({ ...inherited, plan: pack(plan) })
    .where('n', '=', chat.n)
    .execute();
  const summary = await db.selectFrom('summaries').selectAll().where('thread', '=', source.n).executeTakeFirst();
  const covered = summary && copies.get(summary.turn);
  if (summary && covered) await keepSummary(tx, chat, { ...summary, turn: covered });
  return chat;
}

/** Returns the copy's number. It has no usage, since its tokens were spent by the other chat. */
async function copyTurn(tx: Tx, chat: Thread, original: number, withReply: boolean): Promise<number> {
  const { db } = tx;
  const source = (await findTurn(db, original)) as Row<'turns'>;
  const { message_id } = source;
  const { seq: _, ...cause } = await db
    .selectFrom('inbox')
    .selectAll()
    .where('seq', '=', original)
    .executeTakeFirstOrThrow();
  const key = message_id && messageKey(chat, message_id);
  const { seq: id } = await db
    .insertInto('inbox')
    .values({ ...cause, thread: chat.n, key, sent: 1, pending: 0, trace: null })
    .returning('seq')
    .executeTakeFirstOrThrow();

  const copy = <Table extends 'steps' | 'calls' | 'attachments'>(
    table: Table,
    columns: readonly (keyof Row<Table>)[],
    only = sql`true`,
  ) => {
    const names = sql.join(columns.map((name) => sql.ref(String(name))));
    return sql`
      insert into ${sql.table(table)} (thread, turn, ${names})
      select ${sql.lit(chat.n)}, ${sql.lit(id)}, ${names} from ${sql.table(table)}
      where thread = ${source.thread} and turn = ${original} and ${only}`.execute(db);
  };
  await copy('attachments', ['file', 'step', 'role'], withReply ? undefined : sql`role = 'given'`);
  if (withReply) await copy('steps', STEP_COLUMNS);
  if (withReply) await copy('calls', CALL_COLUMNS);

  const { status, step, text, error, output } = source;
  const reply = withReply ? { status, step, text, error, output } : ({ status: 'stopped', text: pack('') } as const);
  const ended_at = source.ended_at ?? tx.now;
  const start = {
    turnId: turnIdOf(id),
    cause: message_id ? 'message' : 'job',
    messageId: message_id ?? undefined,
  } as const;
  const start_event = await addEvent(tx, chat, 'start', start, cause.created_at);
  const turn = await db
    .insertInto('turns')
    .values({ id, thread: chat.n, message_id, start_event, heard: 1, ended_at, ...reply })
    .returningAll()
    .executeTakeFirstOrThrow();
  await addEvent(tx, chat, 'end', await endOf(db, turn, turn.status as EndStatus), ended_at);
  return id;
}

/** Nothing has happened, so no listener, webhook or metric hears of it. */
async function addEvent({ db }: Tx, chat: Thread, name: StoredEvent['name'], data: StoredEvent['data'], at: number) {
  const event = {
    chat: chat.n,
    is_copy: 1,
    name,
    created_at: at,
    data: pack({ ...data, user: chat.user ?? undefined }),
  } as const;
  return (await db.insertInto('events').values(event).returning('id').executeTakeFirstOrThrow()).id;
}
