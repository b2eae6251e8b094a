import { randomBytes } from 'node:crypto';
import { json } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { isDeepStrictEqual } from 'node:util';
import type { ChatExport } from '../../core/chats/export/format.ts';
import { allPages } from '../../protocol/all-pages.ts';
import { EvercrewError, messageOf } from '../../protocol/errors.ts';
import type { TurnEnd } from '../../protocol/events.ts';
import type { Json } from '../../protocol/json.ts';
import type { ChatInfo, ChatMessage, WaitingFor } from '../../protocol/resources.ts';
import { ChatOptions, NewMessage } from '../../protocol/schemas/input.ts';
import { parse } from '../../protocol/schemas/parse.ts';
import type { ChatEvent, ChatEvents } from './chat-events.ts';
import { Emitter, hasListeners, tell } from './emitter.ts';
import type { Engine } from './engine.ts';
import { Closed, type Link } from './link.ts';
import { Recording, Reply } from './reply.ts';
import { TurnReader } from './turn-reader.ts';

export interface ChatSettings {
  id?: string;
  /** Whether the chat outlives this program. Default: true with an `id`, else false. */
  persist?: boolean;
  /** Any JSON. Jobs inherit it, skills receive it, and the model never sees it. */
  context?: Json;
}

interface Prompt {
  turnId?: string;
  recording: Recording;
  resolve(text: string): void;
  reject(error: unknown): void;
}

/** A conversation with an agent. It emits every turn, also those in which the agent passes on a worker's news. */
export class Chat extends Emitter<ChatEvents> {
  readonly id: string;
  readonly persist: boolean;
  /** @internal Resolves once the chat is in the store and being followed. */
  readonly opened: Promise<void>;
  /** @internal Aborts when this object is of no further use. */
  readonly closing: AbortSignal;
  /** @internal Also gets the turns that no prompt of this program caused. */
  recording?: Recording;
  readonly #link: Link;
  readonly #closing = new AbortController();
  readonly #prompts = new Set<Prompt>();
  /** Keeps overlapping prompts in the order of their calls. */
  #sending: Promise<unknown>;
  #calls = 0;

  /** @internal */
  constructor(link: Link, settings: ChatSettings) {
    super();
    const { id, persist = id !== undefined, context } = parse(ChatOptions, settings, 'The chat');
    this.id = id ?? `chat-${randomBytes(6).toString('hex')}`;
    this.persist = persist;
    this.closing = this.#closing.signal;
    this.#link = link;
    link.signal.addEventListener('abort', this.#onUnlinked);
    link.session.setFollowed(this.id, true);
    this.opened = link.use((engine) => this.#open(engine, context));
    this.#sending = this.opened.catch((error) => this.#shut(error));
  }

  /** Sends a message. Await the result for the reply, or call its `stream()`. */
  prompt(text: string): Reply {
    const recording = new Recording();
    return new Reply(this.send(text, recording), recording);
  }

  /** Ends the running turn, whose prompt resolves with the text so far. Jobs and waiting prompts go on. */
  async stop(): Promise<void> {
    await this.#sending;
    await this.#use(({ ops }) => ops.stopChat(this.id, {}));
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
    // A destination that fails to open must have a listener before the first await.
    const text = this.#exported();
    const release = this.#link.session.hold();
    return (destination ? pipeline(text, destination) : json(text)).finally(release);
  }

  /** Stops following the chat. One that does not persist is erased, and its jobs are cancelled. */
  async close(): Promise<void> {
    if (this.closing.aborted) return;
    this.#shut(new Closed(`The chat "${this.id}" was closed.`));
    const erase = () => this.#link.use(({ ops }) => ops.deleteChat(this.id));
    if (!this.persist)
      await this.opened.then(erase).catch((error) => this.#link.signal.aborted || Promise.reject(error));
  }

  /** @internal */
  send(text: string, recording: Recording): Promise<string> {
    const release = this.#link.session.hold();
    return new Promise<string>((resolve, reject) => {
      const prompt: Prompt = { recording, resolve, reject };
      this.#prompts.add(prompt);
      const admit = ({ ops }: Engine) =>
        ops.sendMessage(this.id, parse(NewMessage, { text }, 'The prompt'), (turnId) => {
          prompt.turnId = turnId;
        });
      this.#sending = this.#sending.then(() => this.#use(admit)).catch((error) => this.#abandon(prompt, error));
    }).finally(release);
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
      return await this.#link.use(work);
    } finally {
      this.#calls--;
    }
  }

  async #open(engine: Engine, context: Json | undefined): Promise<void> {
    const { ops, runtime, cursors } = engine;
    const agent = this.#link.agent.id;
    const found = this.persist ? await ops.findChat(this.id) : undefined;
    if (found && (found.agent !== agent || (context !== undefined && !isDeepStrictEqual(context, found.context)))) {
      const difference = found.agent === agent ? 'another context' : `the agent "${found.agent}"`;
      throw new EvercrewError(
        'CONFLICT',
        `The chat "${this.id}" exists already, with ${difference}. Choose another id.`,
      );
    }
    if (!this.persist) await runtime.hostThrowaways(agent);
    if (!found) await ops.createChat({ id: this.id, agent, context }, { throwaway: !this.persist });
    const { after, heard } = await cursors.unheardTurns(this.id);
    this.#follow(engine, after, heard).then(
      () => this.#shut(new EvercrewError('NOT_FOUND', `The chat "${this.id}" was deleted.`)),
      (error) => this.#shut(error),
    );
  }

  async #follow({ ops, cursors }: Engine, after: number, heard: Set<string>): Promise<void> {
    const reader = new TurnReader((ref) => ops.getValue(ref));
    const onThinking = (turnId: string, text: string) => this.#emit(this.#promptOf(turnId), ['thinking', text]);
    for await (const event of await ops.follow('chat', this.id, { after, signal: this.closing, onThinking })) {
      if (!('turnId' in event.data) || heard.has(event.data.turnId)) continue;
      const prompt = this.#promptOf(event.data.turnId);
      const isHeard = prompt !== undefined || hasListeners(this);
      for (const each of await reader.read(event)) this.#emit(prompt, each);
      if (event.name !== 'end') continue;
      if (isHeard && this.persist) await cursors.markTurn(event.data.turnId);
      if (prompt) this.#settle(prompt, event.data);
    }
  }

  #promptOf(turnId: string): Prompt | undefined {
    for (const prompt of this.#prompts) if (prompt.turnId === turnId) return prompt;
    return undefined;
  }

  #emit(prompt: Prompt | undefined, event: ChatEvent): void {
    if (this.closing.aborted && !prompt) return;
    const [name, ...args] = event;
    const recording = prompt?.recording ?? this.recording;
    recording?.add(event);
    if (event[0] === 'error' && !(event[1] instanceof Closed) && this.listenerCount('error') === 0) {
      // A tick later, since a prompt that is refused at once has not been awaited yet.
      setImmediate(() => recording?.isWatched() || console.error(`evercrew: ${event[1].message}`));
    }
    if (event[0] === 'waiting' && prompt && this.listenerCount('waiting') === 0) printRetry(event[1]);
    tell<ChatEvents, typeof name>(this, name, ...args);
  }

  #settle(prompt: Prompt, { status, text, error }: TurnEnd): void {
    this.#prompts.delete(prompt);
    if (status === 'failed') prompt.reject(new Error(error));
    else prompt.resolve(text);
  }

  /** For a prompt whose turn will not be heard of. Listeners still get an end, since they may be waiting for one. */
  #abandon(prompt: Prompt, cause: unknown): void {
    if (!this.#prompts.delete(prompt)) return;
    const error = asError(cause);
    const usage = { inputTokens: 0, outputTokens: 0 };
    this.#emit(prompt, ['error', error]);
    this.#emit(prompt, [
      'end',
      { turnId: prompt.turnId ?? '', status: 'failed', text: '', error: error.message, usage },
    ]);
    prompt.reject(error);
  }

  readonly #onUnlinked = () => this.#shut(this.#link.signal.reason);

  #shut(reason: unknown): void {
    if (this.closing.aborted) return;
    const isNews = !(reason instanceof Closed) && this.#prompts.size + this.#calls === 0;
    if (isNews) this.#emit(undefined, ['error', asError(reason)]);
    this.#closing.abort(reason);
    this.#link.signal.removeEventListener('abort', this.#onUnlinked);
    this.#link.session.setFollowed(this.id, false);
    for (const prompt of this.#prompts) this.#abandon(prompt, reason);
  }
}

/** To a person at a terminal, a minute of silent retries would look like a hang. */
function printRetry({ retryAt, detail = '' }: WaitingFor): void {
  if (retryAt === undefined || !process.stderr.isTTY) return;
  // The words are a server's, and a terminal would obey its control characters.
  console.error(`evercrew: a model call will be tried again. ${detail.replace(/\p{C}+/gu, ' ')}`);
}

function asError(thrown: unknown): Error {
  return thrown instanceof Error ? thrown : new Error(messageOf(thrown));
}
