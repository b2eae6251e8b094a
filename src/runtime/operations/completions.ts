import { hostedAgents, resolveAgent } from '../../core/agents/queries.ts';
import { deleteChat } from '../../core/chats/chats.ts';
import { type Admitted, admitCompletion, type CompletionRequest, markDelivered } from '../../core/chats/completions.ts';
import { type Completion, followCompletion, type Reader } from '../../core/chats/follow-completion.ts';
import { hasMadeCalls } from '../../core/chats/queries.ts';
import { fingerprintOf } from '../../core/threads/ids.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import type { Thread } from '../../store/tables.ts';
import type { Runtime } from '../runtime.ts';
import { reasonOf } from '../temporal.ts';
import type { OperationRunner } from './runner.ts';

/**
 * Clearing the store's files of erased rows holds up every writer, so it is done once for all requests within this
 * time.
 */
const SCRUB_MS = 1000;
const MAX_USED_KEYS = 10_000;

export interface Caller extends Reader {
  /** Receives the chat's id once the message has been accepted. */
  onAdmit(chat: string): void;
}

/** An agent behind one request and one reply, for clients that speak Chat Completions. */
export class CompletionOperations {
  readonly #runner: OperationRunner;
  readonly #runtime: Runtime;
  /** The throwaway requests that must not run again. Their chats are deleted, so the store cannot detect a repeat. */
  readonly #usedKeys = new Set<string>();
  #scrubbing?: NodeJS.Timeout;

  constructor(runner: OperationRunner, runtime: Runtime) {
    this.#runner = runner;
    this.#runtime = runtime;
  }

  async agents(): Promise<string[]> {
    const agents = await this.#runtime.store.read(hostedAgents);
    return agents.filter(({ status }) => status === 'online').map(({ id }) => id);
  }

  agent(idOrName: string): Promise<string> {
    return this.#runtime.store.read((reading) => resolveAgent(reading, idOrName));
  }

  /**
   * Resolves once the message is answered and its jobs have been reported on. A throwaway chat has been erased by then.
   */
  complete(request: CompletionRequest, caller: Caller): Promise<Completion> {
    return typeof request.chat === 'string' ? this.#inDurable(request, caller) : this.#inThrowaway(request, caller);
  }

  async #inDurable(request: CompletionRequest, caller: Caller): Promise<Completion> {
    const admitted = await this.#admit(request);
    const completion = await this.#follow(admitted, caller);
    await this.#runtime.store.write((tx) => markDelivered(tx, admitted.turn, request));
    return completion;
  }

  async #inThrowaway(request: CompletionRequest, caller: Caller): Promise<Completion> {
    const hasKey = request.key !== undefined;
    const requestKey = hasKey ? fingerprintOf({ key: request.key }) : request.fingerprint;
    if (this.#usedKeys.has(requestKey) && (hasKey || request.isRetry)) {
      const problem = hasKey
        ? 'A request with this Idempotency-Key is still running, or has called skills.'
        : 'An earlier attempt at this request was cut off after it had called skills.';
      throw new EvercrewError('CONFLICT', `${problem} To get a reply again, name a durable chat in Evercrew-Chat.`);
    }
    if (hasKey) this.#markUsed(requestKey);
    let chat: Thread | undefined;
    try {
      await this.#runtime.hostThrowaways(await this.agent(request.agent));
      const admitted = await this.#admit(request);
      chat = admitted.thread;
      return await this.#follow(admitted, caller);
    } catch (error) {
      if (!chat || !this.#runtime.closing.aborted) throw error;
      throw new EvercrewError('UNAVAILABLE', 'evercrew is shutting down, and the throwaway chat ends with it.');
    } finally {
      const hasActed = chat !== undefined && (await this.#erase(chat));
      if (hasActed && (hasKey || caller.signal.aborted)) this.#markUsed(requestKey);
      else if (hasKey) this.#usedKeys.delete(requestKey);
    }
  }

  #admit(request: CompletionRequest): Promise<Admitted> {
    return this.#runner.admit(async (tx) => {
      const admitted = await admitCompletion(tx, request, this.#runtime.id);
      return { ...admitted, onCommit: await this.#runtime.headStart(tx, admitted.thread, admitted.turn) };
    });
  }

  #follow(admitted: Admitted, caller: Caller): Promise<Completion> {
    caller.onAdmit(admitted.thread.id);
    return followCompletion(this.#runtime.store, admitted, caller);
  }

  #markUsed(requestKey: string): void {
    const [oldest = ''] = this.#usedKeys.add(requestKey);
    if (this.#usedKeys.size > MAX_USED_KEYS) this.#usedKeys.delete(oldest);
  }

  /** Returns whether the chat may have called a skill. What cannot be erased now goes when this process does. */
  async #erase(chat: Thread): Promise<boolean> {
    const { store, log, closing } = this.#runtime;
    const warn = (error: unknown) =>
      closing.aborted || log.warn({ error: reasonOf(error) }, 'A throwaway chat could not be erased yet');
    try {
      const hasCalled = await store.write(async (tx) => {
        const hasCalls = await hasMadeCalls(tx.db, chat.n);
        await deleteChat(tx, chat);
        return hasCalls;
      });
      this.#scrubbing ??= setTimeout(() => {
        this.#scrubbing = undefined;
        if (!closing.aborted) store.scrub().catch(warn);
      }, SCRUB_MS).unref();
      return hasCalled;
    } catch (error) {
      warn(error);
      return true;
    }
  }
}
