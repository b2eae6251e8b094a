import { json } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { isDeepStrictEqual } from 'node:util';
import type { ChatExport } from '../../core/chats/export/format.ts';
import { generateId } from '../../core/threads/ids.ts';
import { allPages } from '../../protocol/all-pages.ts';
import type { Owner } from '../../protocol/caller.ts';
import { EvercrewError, messageOf } from '../../protocol/errors.ts';
import type { TurnEnd } from '../../protocol/events.ts';
import type { Json } from '../../protocol/json.ts';
import type { ChatInfo, ChatMessage, Usage, WaitingFor } from '../../protocol/resources.ts';
import { ChatOptions, Fork, NewMessage, Rewind } from '../../protocol/schemas/input.ts';
import { parse } from '../../protocol/schemas/parse.ts';
import type { Operations } from '../../runtime/operations/operations.ts';
import { type AgentBinding, Closed } from './binding.ts';
import type { ChatEvent, ChatEvents } from './chat-events.ts';
import { Emitter, emitSafely, hasListeners } from './emitter.ts';
import type { Engine } from './engine.ts';
import { uploadAll } from './files.ts';
import { type OutputOf, type OutputOption, outputFields, typedValue } from './output.ts';
import type { TypedOptions } from './prompt-options.ts';
import { onAbort, type PromptOptions, signalOf } from './prompt-options.ts';
import { EventBuffer, Reply } from './reply.ts';
import { stopTurn } from './stop-turn.ts';
import { TurnReader } from './turn-reader.ts';

export interface ChatSettings<Context = Json> {
  id?: string;
  /** Whether the chat outlives this program. Default: true with an `id`, else false. */
  persist?: boolean;
  /** The user who owns the chat, and all the work that it starts. */
  user?: string;
  /** Any JSON. Jobs inherit it, skills receive it, and the model never sees it. */
  context?: Context;
}

interface Sending extends PromptOptions {
  output?: unknown;
  onAdmit?(admitted: Prompt['admitted']): void;
}

interface Prompt {
  turnId?: string;
  /** Set once the message is on its way to the store. */
  admitted?: ReturnType<Operations['sendMessage']>;
  eventBuffer: EventBuffer;
  resolve(text: string): void;
  reject(error: unknown): void;
}

/**
 * A conversation with an agent. It emits every turn, also those in which the agent passes on a worker's question or
 * result.
 */
export class Chat extends Emitter<ChatEvents> {
  readonly id: string;
  readonly persist: boolean;
  /** @internal Resolves once the chat is in the store and being followed. */
  readonly opened: Promise<void>;
  /** @internal Aborts when this object is of no further use. */
  readonly closing: AbortSignal;
  /** @internal Also gets the turns that no prompt of this program caused. */
  eventBuffer?: EventBuffer;
  readonly #binding: AgentBinding;
  readonly #openSibling: (settings: ChatSettings<never>) => Chat;
  readonly #closing = new AbortController();
  readonly #prompts = new Set<Prompt>();
  /** Keeps overlapping prompts in the order of their calls. */
  #sending: Promise<unknown>;
  #following?: Promise<void>;
  /** The last stored event that has been dealt with. */
  #lastEventId = 0;
  #calls = 0;
  /** How many callers of `agent.chat()` have been given this object and have not closed it. */
  #holders = 1;

  /** @internal */
  constructor(binding: AgentBinding, settings: unknown, open: (settings: ChatSettings<never>) => Chat, isFork = false) {
    super();
    this.#openSibling = open;
    const { id, persist = id !== undefined, ...owner } = parse(ChatOptions, settings, 'The chat');
    this.id = id ?? generateId('chat');
    this.persist = persist;
    this.closing = this.#closing.signal;
    this.#binding = binding;
    binding.signal.addEventListener('abort', this.#onBindingClosed);
    binding.session.setFollowed(this.id, true);
    this.opened = binding.use((engine) => this.#open(engine, owner, isFork));
    this.#sending = this.opened.catch((error) => this.#terminate(error));
  }

  /** Sends a message. Await the result for the checked value, which may come after the jobs that it starts. */
  prompt<Schema extends OutputOption>(
    text: string,
    options: PromptOptions & TypedOptions<Schema>,
  ): Reply<OutputOf<Schema>>;
  /** Sends a message. Await the result for the reply, or call its `stream()`. */
  prompt(text: string, options?: PromptOptions): Reply;
  prompt(text: string, options: PromptOptions & { output?: unknown } = {}): Reply<unknown> {
    const eventBuffer = new EventBuffer();
    const signal = signalOf('chat.prompt()', options);
    const { files, output } = options ?? {};
    const send = output === undefined ? this.send : this.sendTyped;
    return new Reply(send.call(this, text, eventBuffer, { signal, files, output }), eventBuffer);
  }

  /** Ends the running turn, whose prompt resolves with the text so far. Jobs and waiting prompts go on. */
  async stop(): Promise<void> {
    await this.#sending;
    await this.#use(({ ops }) => ops.stopChat(this.id, {}));
  }

  /** Drops a message and all after it, and cancels the jobs that they started. What skills have done stays done. */
  async rewind(messageId: string): Promise<void> {
    const request = parse(Rewind, { messageId }, 'The rewind');
    await this.#sending;
    await this.#use(({ ops }) => ops.rewindChat(this.id, request));
  }

  /** Opens a new chat with what came before a message, or with every finished turn. It persists if it has an id, or if this one does. */
  async fork(options: { id?: string; messageId?: string } = {}): Promise<Chat> {
    const request = parse(Fork, options, 'The fork');
    const persist = this.persist || request.id !== undefined;
    await this.#sending;
    const { id } = await this.#use(({ ops }) => ops.forkChat(this.id, request, { throwaway: !persist }));
    return this.#openSibling({ id, persist });
  }

  /** The conversation as a person would see it. */
  messages(): Promise<ChatMessage[]> {
    return this.#use(({ ops }) => allPages((page) => ops.listMessages(this.id, page)));
  }

  /** The chat's status, usage and plan. */
  info(): Promise<ChatInfo> {
    return this.#use(({ ops }) => ops.getChat(this.id));
  }

  /** All of the chat and its jobs, as one document in memory. */
  export(): Promise<ChatExport>;
  /** Writes that document to a stream, a piece at a time, and ends the stream. */
  export(destination: NodeJS.WritableStream): Promise<undefined>;
  export(destination?: NodeJS.WritableStream): Promise<unknown> {
    // Not async: pipeline() must attach its error listener at once, or a destination that fails to open would crash the
    // process.
    const text = this.#exported();
    const release = this.#binding.session.hold();
    return (destination ? pipeline(text, destination) : json(text)).finally(release);
  }

  /**
   * Stops following the chat, once it has been closed as often as it was opened. One that does not persist is then
   * erased, and its jobs are cancelled.
   */
  async close(): Promise<void> {
    if (--this.#holders === 0) await this.dispose(new Closed(`The chat "${this.id}" was closed.`));
  }

  /** @internal Counts one more caller that must close it. */
  retain(): this {
    this.#holders++;
    return this;
  }

  /** @internal Closes it for all its holders. Its prompts reject with the reason. */
  async dispose(reason: unknown): Promise<void> {
    if (this.closing.aborted) return;
    this.#terminate(reason);
    // A turn that has just ended must be marked as delivered, or reopening the chat would emit it again.
    if (this.persist) return this.#following;
    const erase = () => this.#binding.use(({ ops }) => ops.deleteChat(this.id));
    await this.opened.then(erase).catch((error) => this.#binding.signal.aborted || Promise.reject(error));
  }

  /** @internal */
  send(text: string, eventBuffer: EventBuffer, { signal, files, output, onAdmit }: Sending = {}): Promise<string> {
    const release = this.#binding.session.hold();
    let stopListening = () => {};
    return new Promise<string>((resolve, reject) => {
      const prompt: Prompt = { eventBuffer, resolve, reject };
      this.#prompts.add(prompt);
      stopListening = onAbort(signal, (reason) => void this.#abort(prompt, reason));
      const admit = async ({ ops }: Engine) => {
        if (!this.#prompts.has(prompt)) return;
        const id = generateId('msg');
        const { outputSource, ...typed } = outputFields(this.#binding.agent, id, output);
        const ids = await uploadAll(ops.files, files, async () => (await ops.getChat(this.id)).user);
        const message = parse(NewMessage, { text, id, files: ids, ...typed }, 'The prompt');
        if (!this.#prompts.has(prompt)) return;
        prompt.admitted = ops.sendMessage(this.id, { ...message, outputSource }, (turnId) => {
          prompt.turnId = turnId;
        });
        onAdmit?.(prompt.admitted);
        await prompt.admitted;
      };
      this.#sending = this.#sending.then(() => this.#use(admit)).catch((error) => this.#abandon(prompt, error));
    }).finally(() => {
      stopListening();
      release();
    });
  }

  /** @internal Resolves with the value, through any jobs that the message starts and any questions that they ask. */
  async sendTyped(text: string, eventBuffer: EventBuffer, sending: Sending): Promise<unknown> {
    const { signal, output } = sending;
    let admitted: Prompt['admitted'];
    await this.send(text, eventBuffer, { ...sending, onAdmit: (promise) => (admitted = promise) });
    const stop = AbortSignal.any([this.closing, ...(signal instanceof AbortSignal ? [signal] : [])]);
    const end = await this.#use(async () => (await admitted)?.ended(stop, true));
    if (end?.output !== undefined) return typedValue(output, end.output);
    const why = end?.status === 'stopped' ? 'The turn was stopped' : 'The job that it waited for was cancelled';
    throw new Error(end?.error ?? `${why}, so there is no result.`);
  }

  async #abort(prompt: Prompt, reason: unknown): Promise<void> {
    if (!this.#prompts.has(prompt)) return;
    const { admitted, eventBuffer, reject } = prompt;
    if (!admitted) return this.#abandon(prompt, reason);
    // The chat's listeners still get the turn's real end. The caller, who may be far back in the queue, does not wait for it.
    Object.assign(prompt, { eventBuffer: new EventBuffer(), resolve() {}, reject() {} });
    const after = this.#lastEventId;
    // Stop before rejecting: a caller that closes the agent next would leave the turn to resume.
    await admitted.then(({ turnId }) => stopTurn(this.#binding, this.id, turnId, after)).catch(() => {});
    eventBuffer.add(['error', asError(reason)]);
    eventBuffer.add([
      'end',
      { turnId: prompt.turnId ?? '', status: 'stopped', text: eventBuffer.text, usage: noUsage() },
    ]);
    reject(reason);
  }

  async *#exported(): AsyncGenerator<string> {
    await this.#sending;
    yield* await this.#use(({ ops }) => ops.maintenance.exportChat(this.id));
  }

  async #use<T>(work: (engine: Engine) => Promise<T>): Promise<T> {
    this.#calls++;
    try {
      await this.opened;
      this.closing.throwIfAborted();
      return await this.#binding.use(work);
    } finally {
      this.#calls--;
    }
  }

  async #open(engine: Engine, { user, context }: Owner, isFork: boolean): Promise<void> {
    const { ops, runtime, cursors } = engine;
    const agent = this.#binding.agent.id;
    const found = this.persist || isFork ? await ops.findChat(this.id) : undefined;
    if (found && user !== undefined && found.user !== user)
      throw new EvercrewError('CONFLICT', `The chat id "${this.id}" is taken. Choose another.`);
    if (found && (found.agent !== agent || (context !== undefined && !isDeepStrictEqual(context, found.context)))) {
      const difference = found.agent === agent ? 'another context' : `the agent "${found.agent}"`;
      throw new EvercrewError(
        'CONFLICT',
        `The chat "${this.id}" exists already, with ${difference}. Choose another id.`,
      );
    }
    if (!this.persist) await runtime.hostThrowaways(agent);
    if (!found) await ops.createChat({ id: this.id, agent, user, context }, { throwaway: !this.persist });
    const { after, heard } = await cursors.undeliveredTurns(this.id);
    this.#lastEventId = after;
    this.#following = this.#follow(engine, after, heard).then(
      () => this.#terminate(new EvercrewError('NOT_FOUND', `The chat "${this.id}" was deleted.`)),
      (error) => this.#terminate(error),
    );
  }

  async #follow({ ops, cursors }: Engine, after: number, heard: Set<string>): Promise<void> {
    const reader = new TurnReader((ref) => ops.getValue(ref));
    const onThinking = (turnId: string, text: string) =>
      this.closing.aborted || this.#emit(this.#promptOf(turnId), ['thinking', text]);
    for await (const event of await ops.follow('chat', this.id, { after, signal: this.closing, onThinking })) {
      if (!('turnId' in event.data) || heard.has(event.data.turnId)) continue;
      const events = await reader.read(event);
      if (this.closing.aborted) return;
      const prompt = this.#promptOf(event.data.turnId);
      const isDelivered = prompt !== undefined || hasListeners(this);
      // Before any listener runs: one that closes the chat would fail this prompt, with a second `end`.
      if (prompt && event.name === 'end') this.#prompts.delete(prompt);
      for (const each of events) this.#emit(prompt, each);
      this.#lastEventId = event.id ?? this.#lastEventId;
      if (event.name !== 'end') continue;
      try {
        if (isDelivered && this.persist) await cursors.markTurn(event.data.turnId);
      } finally {
        if (prompt) settle(prompt, event.data);
      }
    }
  }

  #promptOf(turnId: string): Prompt | undefined {
    for (const prompt of this.#prompts) if (prompt.turnId === turnId) return prompt;
    return undefined;
  }

  #emit(prompt: Prompt | undefined, event: ChatEvent): void {
    const [name, ...args] = event;
    const eventBuffer = prompt?.eventBuffer ?? this.eventBuffer;
    eventBuffer?.add(event);
    if (event[0] === 'error' && !(event[1] instanceof Closed) && this.listenerCount('error') === 0) {
      // A tick later, since a prompt that is refused at once has not been awaited yet.
      setImmediate(() => eventBuffer?.isErrorHandled() || console.error(`evercrew: ${event[1].message}`));
    }
    if (event[0] === 'waiting' && prompt && this.listenerCount('waiting') === 0) printRetry(event[1]);
    emitSafely<ChatEvents, typeof name>(this, name, ...args);
  }

  /**
   * Fails a prompt whose turn's events will never arrive. It still emits `end`, since listeners may be waiting for
   * that.
   */
  #abandon(prompt: Prompt, cause: unknown): void {
    if (!this.#prompts.delete(prompt)) return;
    const error = asError(cause);
    this.#emit(prompt, ['error', error]);
    this.#emit(prompt, [
      'end',
      { turnId: prompt.turnId ?? '', status: 'failed', text: '', error: error.message, usage: noUsage() },
    ]);
    prompt.reject(cause);
  }

  readonly #onBindingClosed = () => this.#terminate(this.#binding.signal.reason);

  #terminate(reason: unknown): void {
    if (this.closing.aborted) return;
    const isUnreported = !(reason instanceof Closed) && this.#prompts.size + this.#calls === 0;
    if (isUnreported) this.#emit(undefined, ['error', asError(reason)]);
    this.#closing.abort(reason);
    this.#binding.signal.removeEventListener('abort', this.#onBindingClosed);
    this.#binding.session.setFollowed(this.id, false);
    for (const prompt of this.#prompts) this.#abandon(prompt, reason);
  }
}

function settle(prompt: Prompt, { status, text, error }: TurnEnd): void {
  if (status === 'failed') prompt.reject(new Error(error));
  else prompt.resolve(text);
}

function noUsage(): Usage {
  return { inputTokens: 0, outputTokens: 0 };
}

/** To a person at a terminal, a minute of silent retries would look like a hang. */
function printRetry({ retryAt, detail = '' }: WaitingFor): void {
  if (retryAt === undefined || !process.stderr.isTTY) return;
  // The text comes from the model server, so strip the control characters that a terminal would act on.
  console.error(`evercrew: a model call will be tried again. ${detail.replace(/\p{C}+/gu, ' ')}`);
}

function asError(thrown: unknown): Error {
  return thrown instanceof Error ? thrown : new Error(messageOf(thrown));
}
