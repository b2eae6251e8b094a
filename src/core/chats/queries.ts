import { type Expression, sql } from 'kysely';
import { replyIdOf, turnIdOf } from '../../protocol/events.ts';
import { present } from '../../protocol/json.ts';
import type { ChatInfo, ChatMessage, Page, PageRequest } from '../../protocol/resources.ts';
import type { TurnView } from '../../protocol/views.ts';
import { unpack } from '../../store/packed.ts';
import { keysOf } from '../../store/page-keys.ts';
import { type KeyRange, keysWithin, readPage } from '../../store/paging.ts';
import { countWaitingMessages, lastEventOf, nextPending, runningTurn } from '../../store/rows.ts';
import type { Db, Reading } from '../../store/store.ts';
import { usageOf } from '../../store/usage.ts';
import { pendingApprovals } from '../approvals/queries.ts';
import { filesOfTurn } from '../files/files.ts';
import { hasWords, periodOf, type Search } from '../search/conditions.ts';
import { totalUsageOf } from '../threads/total-usage.ts';
import { threadsInTurn } from '../threads/unfinished.ts';
import { waitReasonOfTurn } from '../threads/waiting-for.ts';

export interface ChatFilter extends Search {
  status?: TurnView['status'];
  sort?: 'created' | 'activity';
  agent?: string;
  user?: string;
}

export async function describeChat(reading: Reading, n: number): Promise<ChatInfo> {
  const { db } = reading;
  const chat = await db.selectFrom('threads').selectAll().where('n', '=', n).executeTakeFirstOrThrow();
  const turn = await runningTurn(db, n);
  const isBusy = turn !== undefined || (await nextPending(db, n)) !== undefined;
  const approvals = turn ? await pendingApprovals(db, n) : [];
  const waitingFor = isBusy ? await waitReasonOfTurn(reading, chat, turn) : undefined;
  return {
    id: chat.id,
    agent: chat.agent,
    workflowId: chat.workflow_id,
    createdAt: chat.created_at,
    status: isBusy ? 'busy' : 'idle',
    waitingMessages: await countWaitingMessages(db, n),
    pendingApprovals: approvals,
    lastEventId: await lastEventOf(db, chat),
    usage: usageOf(chat),
    totalUsage: await totalUsageOf(db, n, usageOf(chat)),
    plan: unpack(chat.plan) ?? {},
    ...present({ user: chat.user_id, turnId: turn && turnIdOf(turn.id), waitingFor, context: unpack(chat.context) }),
  };
}

export async function listChats(reading: Reading, request: PageRequest & ChatFilter): Promise<Page<ChatInfo>> {
  const { db } = reading;
  return readPage(request, await chatKeys(db, request), async (key) =>
    describeChat(reading, await chatOfKey(db, key, request)),
  );
}

export async function chatKeys(db: Db, { agent, user, status, sort, ...search }: ChatFilter) {
  let chats = db
    .selectFrom('threads')
    .where((eb) => eb.and({ kind: 'chat', agent, user_id: user }))
    .where(await hasWords(db, 'threads.n', search.search));
  const [from, to] = periodOf(search);
  if (search.from ?? search.to) chats = chats.where('active_at', '>=', from).where('active_at', '<=', to);
  if (status) chats = chats.where(lastTurnOf(db, sql.ref('threads.n')).select('status'), '=', status);
  return sort === 'activity' ? keysOf(chats.where('active_seq', 'is not', null), 'active_seq') : keysOf(chats, 'n');
}

/** The chat that a key of `chatKeys` stands for. */
export async function chatOfKey(db: Db, key: number, { sort }: ChatFilter): Promise<number> {
  if (sort !== 'activity') return key;
  const chat = db.selectFrom('threads').select('n').where('kind', '=', 'chat').where('active_seq', '=', key);
  return (await chat.executeTakeFirstOrThrow()).n;
}

export async function lastTurnNumber(db: Db, chat: number): Promise<number | undefined> {
  return (await lastTurnOf(db, chat).select('id').executeTakeFirst())?.id;
}

export function lastTurnOf(db: Db, chat: number | Expression<number>) {
  return db.selectFrom('turns').where('thread', '=', chat).orderBy('turns.id', 'desc').limit(1);
}

/** A message's key is twice its inbox row's `seq`, and one more for the reply. */
export function listMessages({ db }: Reading, chat: number, request: PageRequest): Promise<Page<ChatMessage>> {
  const keysIn = async (range: KeyRange) => {
    const { beyond, after, order, limit } = range;
    const fromSeq = Math.floor(after / 2);
    const asked = await db
      .selectFrom('inbox')
      .select('seq')
      .where((eb) => eb.and({ thread: chat, kind: 'message' }))
      .where('seq', `${beyond}=`, fromSeq)
      .orderBy('seq', order)
      .limit(limit + 1)
      .execute();
    const replied = await db
      .selectFrom('turns')
      .select('id')
      .where('thread', '=', chat)
      .where('id', `${beyond}=`, fromSeq)
      .where('ended_at', 'is not', null)
      .where(
        sql<boolean>`(text <> '""' or exists (select 1 from attachments where thread = turns.thread and turn = turns.id and role <> 'given'))`,
      )
      .orderBy('id', order)
      .limit(limit + 1)
      .execute();
    return keysWithin(range, [...asked.map(({ seq }) => seq * 2), ...replied.map(({ id }) => id * 2 + 1)]);
  };
  return readPage(request, keysIn, (key) => (key % 2 === 0 ? userMessage(db, key / 2) : reply(db, (key - 1) / 2)));
}

export async function userMessage(db: Db, seq: number): Promise<ChatMessage> {
  const row = await db.selectFrom('inbox').selectAll().where('seq', '=', seq).executeTakeFirstOrThrow();
  const notice = unpack(row.notice);
  const id = notice.kind === 'message' ? notice.id : '';
  const files = await filesOfTurn(db, row.thread, seq, 'given');
  return {
    id,
    role: 'user',
    text: unpack(row.text) ?? '',
    ...present({ files }),
    createdAt: row.created_at,
    turnId: turnIdOf(seq),
  };
}

async function reply(db: Db, turn: number): Promise<ChatMessage> {
  const row = await db
    .selectFrom('turns')
    .select(['thread', 'text', 'ended_at'])
    .where('id', '=', turn)
    .executeTakeFirstOrThrow();
  const turnId = turnIdOf(turn);
  const files = await filesOfTurn(db, row.thread, turn, 'produced');
  return {
    id: replyIdOf(turn),
    role: 'assistant',
    text: unpack(row.text),
    ...present({ files }),
    createdAt: row.ended_at ?? 0,
    turnId,
  };
}

export async function hasMadeCalls(db: Db, chat: number): Promise<boolean> {
  const calls = db.selectFrom('events').select('id').where('chat', '=', chat).where('name', '=', 'toolCall');
  return (await calls.limit(1).executeTakeFirst()) !== undefined;
}

/** The id of the chat's last turn, or nothing while it or one of its jobs has a turn to take or finish. */
export async function lastTurnIfIdle(db: Db, chat: number): Promise<string | undefined> {
  const busy = threadsInTurn(db).where((eb) => eb('n', '=', chat).or('chat', '=', chat));
  if (await busy.executeTakeFirst()) return undefined;
  const turns = db.selectFrom('turns').select('id').where('thread', '=', chat).orderBy('start_event', 'desc');
  return turnIdOf((await turns.limit(1).executeTakeFirst())?.id ?? 0);
}
