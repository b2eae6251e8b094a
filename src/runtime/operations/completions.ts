import { reachableAgents, resolveAgent } from '../../core/agents/queries.ts';
import {
  type Admitted,
  admitCompletion,
  type CompletionRequest,
  eraseThrowaway,
  markDelivered,
} from '../../core/chats/completions.ts';
import { type Completion, followCompletion, type Reader } from '../../core/chats/follow-completion.ts';
import { admitOutputSchema } from '../../core/users/schema-time.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import type { Thread } from '../../store/tables.ts';
import type { Runtime } from '../runtime.ts';
import { reasonOf } from '../temporal.ts';
import { type OperationRunner, scopeOfNew } from './runner.ts';

export interface Listener extends Reader {
  /** Receives the chat's id once the message has been accepted. */
  onAdmit(chat: string): void;
}

/** An agent behind one request and one reply, for clients that speak Chat Completions. */
export class CompletionOperations {
  readonly #runner: OperationRunner;
  readonly #runtime: Runtime;

  constructor(runner: OperationRunner, runtime: Runtime) {
    this.#runner = runner;
    this.#runtime = runtime;
  }

  async agents(): Promise<string[]> {
    const agents = await this.#runtime.store.read((reading) => reachableAgents(reading, this.#runner.caller));
    return agents.filter(({ status }) => status === 'online').map(({ id }) => id);
  }

  agent(idOrName: string): Promise<string> {
    return this.#runtime.store.read((reading) => resolveAgent(reading, this.#runner.caller, idOrName));
  }

  /**
   * Resolves once the message is answered and its jobs have been reported on. A throwaway chat has been erased by then.
   */
  complete(request: CompletionRequest, listener: Listener): Promise<Completion> {
    return typeof request.chat === 'string' ? this.#inDurable(request, listener) : this.#inThrowaway(request, listener);
  }

  async #inDurable(request: CompletionRequest, listener: Listener): Promise<Completion> {
    const admitted = await this.#admit(request);
    const completion = await this.#follow(admitted, request, listener);
    await this.#runtime.store.scopedTo(admitted.thread).write((tx) => markDelivered(tx, admitted.turn, request));
    return completion;
  }

  async #inThrowaway(request: CompletionRequest, listener: Listener): Promise<Completion> {
    let chat: Thread | undefined;
    let isDelivered = false;
    try {
      await this.#runtime.hostThrowaways(await this.agent(request.agent));
      const admitted = await this.#admit(request);
      chat = admitted.thread;
      const completion = await this.#follow(admitted, request, listener);
      isDelivered = !listener.signal.aborted;
      return completion;
    } catch (error) {
      if (!chat || !this.#runtime.closing.aborted) throw error;
      throw new EvercrewError('UNAVAILABLE', 'evercrew is shutting down, and the throwaway chat ends with it.');
    } finally {
      if (chat) await this.#erase(chat, request.key !== undefined || !isDelivered);
    }
  }

  async #admit(request: CompletionRequest): Promise<Admitted> {
    const { chat } = request;
    admitOutputSchema(this.#runner.caller, request.output);
    const agent = await this.agent(request.agent);
    await this.#runner.checkMessage(agent, typeof chat === 'string' ? chat : undefined);
    return this.#runner.admit(
      async (tx) => {
        const admitted = await admitCompletion(tx, this.#runner.caller, request, this.#runtime.id);
        return { ...admitted, onCommit: await this.#runtime.runAhead(tx, admitted.thread, admitted.turn) };
      },
      typeof chat === 'string' ? { kind: 'chat', id: chat } : scopeOfNew('chat'),
    );
  }

  #follow(admitted: Admitted, { output }: CompletionRequest, listener: Listener): Promise<Completion> {
    listener.onAdmit(admitted.thread.id);
    return followCompletion(this.#runtime.store, admitted, listener, output !== undefined);
  }

  /** What cannot be erased now goes when this process does. */
  async #erase(chat: Thread, mayBeRepeated: boolean): Promise<void> {
    const { store, log, closing } = this.#runtime;
    const warn = (error: unknown) =>
      closing.aborted || log.warn({ error: reasonOf(error) }, 'A throwaway chat could not be erased yet');
    try {
      await store.scopedTo(chat).write((tx) => eraseThrowaway(tx, chat, mayBeRepeated));
      this.#runtime.scrubSoon(warn);
    } catch (error) {
      warn(error);
    }
  }
}
