import { type AgentEvent, type ChatHistoryEvents, turnIdOf, turnOf } from '../../protocol/events.ts';
import { unpack } from '../../store/packed.ts';
import { getThread, lastEventOf } from '../../store/rows.ts';
import type { Store } from '../../store/store.ts';
import { followAgents } from './follow.ts';

/**
 * Keeps track, in the store, of what programs' listeners have received, so that after a restart they receive only the
 * rest.
 */
export class ListenerCursors {
  readonly #store: Store;
  readonly #process: string;

  constructor(store: Store, process: string) {
    this.#store = store.scopedTo({ name: 'listeners' });
    this.#process = process;
  }

  /** Where to follow a chat from, and which turns after that point have already been delivered. */
  undeliveredTurns(chat: string): Promise<{ after: number; heard: Set<string> }> {
    return this.#store.read(async ({ db }) => {
      const { n } = await getThread(db, 'chat', chat);
      const turns = db.selectFrom('turns').where('thread', '=', n);
      const first = await turns.select('start_event').where('heard', '=', 0).orderBy('start_event').executeTakeFirst();
      const after = first ? first.start_event - 1 : await lastEventOf(db, { kind: 'chat', n });
      const heard = await turns.select('id').where('heard', '=', 1).where('start_event', '>', after).execute();
      const rewinds = db.selectFrom('events').select('data').where('chat', '=', n).where('name', '=', 'rewind');
      const dropped = (await rewinds.where('id', '>', after).execute()).flatMap(
        ({ data }) => (unpack(data) as ChatHistoryEvents['rewind']).turnIds,
      );
      return { after, heard: new Set([...heard.map(({ id }) => turnIdOf(id)), ...dropped]) };
    });
  }

  async markTurn(turnId: string): Promise<void> {
    await this.#store
      .retrying()
      .writeUnsynced(({ db }) => db.updateTable('turns').set({ heard: 1 }).where('id', '=', turnOf(turnId)).execute());
  }

  /** An agent's undelivered events, and then its new ones. Those of other programs' throwaway chats are left out. */
  async *agentEvents(agent: string, signal: AbortSignal): AsyncGenerator<AgentEvent & { id: number }> {
    const [store, id] = [this.#store, this.#process];
    const row = await store.read(({ db }) =>
      db.selectFrom('agents').select('heard_event').where('id', '=', agent).executeTakeFirst(),
    );
    yield* followAgents(store, { after: row?.heard_event ?? 0, signal }, (events, db) => {
      const foreign = db.selectFrom('threads').select('n').where('owner', 'is not', null).where('owner', '<>', id);
      return events.where('agent', '=', agent).where((eb) => eb('chat', 'is', null).or('chat', 'not in', foreign));
    });
  }

  async markAgentEvent(agent: string, id: number): Promise<void> {
    await this.#store
      .retrying()
      .writeUnsynced(({ db }) =>
        db
          .updateTable('agents')
          .set({ heard_event: id })
          .where('id', '=', agent)
          .where('heard_event', '<', id)
          .execute(),
      );
  }
}
