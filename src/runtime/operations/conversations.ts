import type { z } from 'zod';
import { resolveAgent } from '../../core/agents/queries.ts';
import { decideIfOpen } from '../../core/approvals/approvals.ts';
import { findCut, getCut } from '../../core/branches/cut.ts';
import { editMessage, type Message, regenerate, resendMessage } from '../../core/branches/resend.ts';
import { admitMessage, chatWith, stopTurn } from '../../core/chats/chats.ts';
import { type Exchange, listExchanges } from '../../core/chats/exchanges.ts';
import { describeChat } from '../../core/chats/queries.ts';
import { type TurnUpdate, TurnUpdates } from '../../core/chats/turn-updates.ts';
import { type Outcome, outcomeOfMessage } from '../../core/outcomes/outcomes.ts';
import { currentTurn } from '../../core/turns/current-turn.ts';
import { findVisibleThread } from '../../core/users/access.ts';
import type { ChatInfo, Page, PageRequest } from '../../protocol/resources.ts';
import type { Resend } from '../../protocol/schemas/input.ts';
import { findTurn, lastEventOf, noSuchThread } from '../../store/rows.ts';
import type { Reading, Tx } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import type { Runtime } from '../runtime.ts';
import type { OperationRunner } from './runner.ts';

/** A chat as a protocol names it: with its agent's id or name. */
export interface ChatAddress {
  agent: string;
  chat: string;
}

export interface Submission {
  /** For approvals of the chat's own turn. One that is no longer open is passed over. */
  decisions?: { id: string; approved: boolean; reason?: string }[];
  action: /** With `movesOn`, it stops a turn that waits only for the caller's approval. */
    | { kind: 'send'; message: Message; movesOn?: boolean }
    | { kind: 'edit'; message: Message }
    | { kind: 'regenerate'; after: string; replyId?: string }
    | { kind: 'continue'; replyId: string };
}

/** Submit and follow, for protocols in which a chat is made by its first message. */
export class ConversationOperations {
  readonly #runner: OperationRunner;
  readonly #runtime: Runtime;

  constructor(runner: OperationRunner, runtime: Runtime) {
    this.#runner = runner;
    this.#runtime = runtime;
  }

  /** Resolves to the turn that answers, if there is one. */
  async submit(address: ChatAddress, { decisions = [], action }: Submission): Promise<number | undefined> {
    const { caller } = this.#runner;
    const agent = await this.#runtime.store.read((reading) => resolveAgent(reading, caller, address.agent));
    await this.#runner.checkMessage(agent, address.chat);
    const submit = async (tx: Tx) => {
      if (action.kind !== 'send') tx.reach.lockAll();
      const thread = await chatWith(tx, caller, address.chat, agent);
      for (const { id, ...decision } of decisions) await decideIfOpen(tx, caller, thread, id, decision);
      const turn = await this.#act(tx, thread, action);
      const mayRunAhead = turn !== undefined && 'message' in action;
      return { thread, turn, onCommit: mayRunAhead ? await this.#runtime.runAhead(tx, thread, turn) : undefined };
    };
    const { turn } = await (decisions.length > 0
      ? this.#runner.admitAtOnce(submit)
      : this.#runner.admit(submit, { kind: 'chat', id: address.chat }));
    return turn;
  }

  async resend(chat: string, { messageId, text }: z.output<typeof Resend>): Promise<ChatInfo> {
    await this.#runner.checkInput('chat', chat);
    const { info } = await this.#runner.admit(async (tx) => {
      const thread = await this.#runner.find(tx, 'chat', chat);
      await resendMessage(tx, this.#runner.caller, thread, messageId, text);
      return { thread, info: await describeChat(tx, thread.n) };
    });
    return info;
  }

  hasMessage(address: ChatAddress, messageId: string): Promise<boolean> {
    return this.#runtime.store.read(async (reading) => {
      const chat = await this.#find(reading, address);
      return chat !== undefined && (await findCut(reading.db, chat, messageId)) !== undefined;
    });
  }

  /** The running turn, or else the next. A chat that does not exist has none. */
  currentTurn(address: ChatAddress): Promise<number | undefined> {
    return this.#runtime.store.read(async (reading) => {
      const chat = await this.#find(reading, address);
      return chat && (await currentTurn(reading, this.#runner.caller, chat))?.turn;
    });
  }

  async follow(chat: string, turn: number, fromStep: number, signal: AbortSignal): Promise<AsyncIterable<TurnUpdate>> {
    const thread = await this.#runner.get('chat', chat);
    return new TurnUpdates(this.#runner.caller, thread, turn, fromStep).follow(this.#runtime.store, signal);
  }

  /** The latest turns first, apart from a reply that `follow` would stream. With `isStreaming`, there is such a reply. */
  history<T>(address: ChatAddress, page: PageRequest, encode: (exchange: Exchange) => T) {
    const { caller } = this.#runner;
    return this.#runtime.store.read(
      async (reading): Promise<Page<T> & { isStreaming: boolean; lastEventId: number }> => {
        const chat = await this.#find(reading, address);
        if (!chat) throw noSuchThread('chat', address.chat);
        const current = await currentTurn(reading, caller, chat);
        const streaming = current?.isHeld ? undefined : current?.turn;
        return {
          ...(await listExchanges(reading, caller, chat, { ...page, order: 'desc', streaming }, encode)),
          isStreaming: streaming !== undefined,
          lastEventId: await lastEventOf(reading.db, chat),
        };
      },
    );
  }

  outcome(chat: string, turn?: number): Promise<Outcome> {
    return this.#runner.reading('chat', chat, (reading, thread) => outcomeOfMessage(reading, thread, turn));
  }

  async #find(reading: Reading, { agent, chat }: ChatAddress): Promise<Thread | undefined> {
    const { caller } = this.#runner;
    const id = await resolveAgent(reading, caller, agent);
    const thread = await findVisibleThread(reading.db, caller, 'chat', chat);
    return thread?.agent === id ? thread : undefined;
  }

  async #act(tx: Tx, chat: Thread, action: Submission['action']): Promise<number | undefined> {
    const { caller } = this.#runner;
    switch (action.kind) {
      case 'send': {
        const { turn } = await admitMessage(tx, caller, chat, action.message);
        const isWaiting = action.movesOn && !(await findTurn(tx.db, turn));
        if (isWaiting && (await currentTurn(tx, caller, chat))?.isHeld) await stopTurn(tx, chat, {});
        return turn;
      }
      case 'edit':
        return editMessage(tx, caller, chat, action.message);
      case 'regenerate':
        return regenerate(tx, caller, chat, action.after, action.replyId);
      case 'continue':
        return (await getCut(tx.db, chat, action.replyId)).turn;
    }
  }
}
