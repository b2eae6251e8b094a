import type {
  AgentEvent,
  ApprovalEvent,
  PlanEvent,
  RunEvent,
  StoredEvent,
  TurnEvent,
  WorkerEvent,
} from '../../protocol/events.ts';
import { userTopic } from '../../store/changes.ts';
import { pack } from '../../store/packed.ts';
import { preparedOne } from '../../store/prepared.ts';
import { threadByNumber } from '../../store/rows.ts';
import { AGENT_EVENTS } from '../../store/scope.ts';
import type { Tx } from '../../store/store.ts';
import { type Row, streamOf, type Thread } from '../../store/tables.ts';
import { queueWebhook } from '../webhooks/outbox.ts';
import { markCalled } from './throwaway-requests.ts';

/** For a thread's own stream alone. Returns the event's id. */
export async function emitOwnEvent(tx: Tx, thread: Thread, event: TurnEvent | RunEvent): Promise<number> {
  if (event.name === 'toolCall' && thread.process !== null) await markCalled(tx, thread.n);
  tx.publishFact({ kind: 'event', thread, event });
  const { name, data } = event;
  const { id, agent, user } = thread;
  if (name === 'end' && thread.kind === 'chat')
    await queueWebhook(tx, name, { ...data, agent, chatId: id }, { chat: thread.n, user });
  if (name === 'RunStatusChanged' && data.status !== 'running')
    await queueWebhook(tx, name, data, { chat: null, user });
  return append(
    tx,
    { chat: null, job: null, agent: null, user_id: null, is_copy: 0, [streamOf(thread)]: thread.n },
    event,
    thread.user,
  );
}

/** `job` and `chat` are left out where they have just been deleted. A specialist's events go to the listeners of its `lead`. */
export async function emitAgentEvent(
  tx: Tx,
  source: Pick<Thread, 'agent' | 'user'> & { lead?: string | null; chatId?: string; chat?: number; job?: number },
  { name, data }: WorkerEvent | ApprovalEvent | PlanEvent,
): Promise<void> {
  const { agent, user, chatId, chat = null, job = null } = source;
  const event = { name, data: { ...data, agent, chatId } } as AgentEvent;
  await append(tx, { chat, job, agent: source.lead ?? agent, user_id: user, is_copy: 0 }, event, user);
  await queueWebhook(tx, name, event.data, { chat, user });
  tx.publishFact({ kind: 'agent-event', thread: job ?? chat, event });
  tx.announce('agents');
  if (user !== null) tx.announce(userTopic(user));
}

/** Repeats an event of a peer's job in the streams of the chats and jobs that are asking it, and for their agents' listeners. */
export async function emitForAskers(tx: Tx, askers: Thread[], peer: Thread, { name, data }: ApprovalEvent) {
  if (askers.length > 0) tx.reach.lockAll();
  const told = new Set([peer.agent]);
  for (const asker of askers) {
    const chat = asker.kind === 'chat' ? asker : await threadByNumber(tx.db, asker.chat);
    const agent = asker.lead ?? asker.agent;
    const streams = {
      chat: chat?.n ?? null,
      job: asker.kind === 'job' ? asker.n : null,
      agent: told.has(agent) ? null : agent,
    };
    told.add(agent);
    const event = { name, data: { ...data, agent: peer.agent, chatId: chat?.id } } as AgentEvent;
    await append(tx, { ...streams, user_id: null, is_copy: 1 }, event, asker.user);
  }
}

const insert = preparedOne((db, row: Omit<Row<'events'>, 'id'>) => db.insertInto('events').values(row).returning('id'));

async function append(
  tx: Tx,
  streams: Pick<Row<'events'>, 'chat' | 'job' | 'agent' | 'user_id' | 'is_copy'>,
  event: TurnEvent | AgentEvent | RunEvent,
  user: string | null,
) {
  if (streams.agent !== null) await tx.reach.lock(AGENT_EVENTS);
  const data = pack<StoredEvent['data']>({ ...event.data, user: user ?? undefined });
  const { id } = await insert(tx.db, { ...streams, name: event.name, created_at: tx.now, data });
  for (const thread of [streams.chat, streams.job]) if (thread !== null) tx.announce(`events:${thread}`);
  return id;
}
