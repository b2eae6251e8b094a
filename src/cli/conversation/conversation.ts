import { randomUUID } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import { within } from '../../common/timing.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import type { StreamEvent } from '../../protocol/events.ts';
import type { ChatInfo } from '../../protocol/resources.ts';
import { retryWhileUnavailable } from '../../sdk/client/retry.ts';
import type { Client, FollowOptions } from '../client/client.ts';
import { explainStall } from '../describe.ts';
import { uploadPaths } from '../files/upload.ts';
import { Backlog } from './backlog.ts';
import { Progress } from './progress.ts';

/**
 * A chat can become idle with no event, when a job's question is withdrawn before the agent has relayed it. So it is
 * polled too.
 */
const RECHECK_MS = 500;

export interface Listener extends Pick<FollowOptions, 'onConnectionChange'> {
  /** Receives what has happened since joining. The start of a turn comes with the message that it answers. */
  onEvent(event: StreamEvent, message?: string): void;
}

export function deleted(id: string): EvercrewError {
  return new EvercrewError('NOT_FOUND', `The chat "${id}" was deleted.`);
}

/** This process's part in one chat. It survives a server's restart, sending and receiving nothing twice. */
export class Conversation {
  readonly id: string;
  readonly client: Client;
  readonly backlog: Backlog;
  /** The texts of the messages from here whose turns have not begun, by id. */
  readonly waiting = new Map<string, string>();
  readonly #progress = new Progress();
  readonly #leaving = new AbortController();
  readonly #retrying: Pick<FollowOptions, 'signal' | 'patienceMs'>;
  readonly #changes = new EventEmitter().setMaxListeners(0);
  /** The uploads that go with the next message. */
  readonly #attached = new Set<Promise<string[] | undefined>>();
  #sending: Promise<unknown> = Promise.resolve();

  private constructor(client: Client, backlog: Backlog, patienceMs?: number) {
    this.id = backlog.chat.id;
    this.client = client;
    this.backlog = backlog;
    this.#retrying = { signal: this.#leaving.signal, patienceMs };
  }

  static async join(client: Client, chat: ChatInfo, patienceMs?: number): Promise<Conversation> {
    return new Conversation(client, await Backlog.read(client, chat), patienceMs);
  }

  /** Aborts on leaving. */
  get signal(): AbortSignal {
    return this.#leaving.signal;
  }

  get isReplying(): boolean {
    return this.#progress.turnId !== undefined || this.waiting.size > 0;
  }

  get isBlockedOnApproval(): boolean {
    return this.#progress.isBlockedOnApproval;
  }

  /** Whether the turn or a job has a call that waits for approval. */
  get needsApproval(): boolean {
    return this.#progress.needsApproval;
  }

  /** Rejects if the chat is deleted or its server stays away. Otherwise it never settles. */
  async listen({ onEvent, onConnectionChange }: Listener): Promise<never> {
    try {
      for await (const event of await this.client.follow('chat', this.id, {
        ...this.#retrying,
        after: 0,
        onConnectionChange,
      })) {
        const isNew = this.backlog.isNew(event);
        const messageId = isNew && event.name === 'start' ? event.data.messageId : undefined;
        const message = messageId && (this.waiting.get(messageId) ?? (await this.#findMessage(messageId)));
        if (this.signal.aborted) break;
        if (messageId) this.waiting.delete(messageId);
        this.#progress.handle(event);
        if (isNew) onEvent(event, message);
        this.#changes.emit('change');
      }
      throw deleted(this.id);
    } catch (error) {
      return this.signal.aborted ? new Promise(() => {}) : Promise.reject(error);
    }
  }

  /** Uploads a file for the next message. A message that is sent meanwhile waits for it, and fails if it does. */
  async attach(path: string): Promise<void> {
    const upload = uploadPaths(this.client, [path], async () => this.backlog.chat.user);
    this.#attached.add(upload);
    upload.catch(() => this.#attached.delete(upload));
    await upload;
  }

  /** Resolves with the id of the message's turn, once it is accepted. Messages go in the order of these calls. */
  send(text: string): Promise<string> {
    const id = `msg-${randomUUID()}`;
    this.waiting.set(id, text);
    const uploads = [...this.#attached];
    this.#attached.clear();
    const sent = this.#sending.then(async () => {
      const files = (await Promise.all(uploads)).flatMap((ids) => ids ?? []);
      return this.#retry(() => this.client.sendMessage(this.id, { id, text, files }));
    });
    this.#sending = sent.catch(() => this.waiting.delete(id));
    return sent.then(({ turnId }) => turnId);
  }

  /** Resolves once every message has been accepted or refused. */
  async sent(): Promise<void> {
    await this.#sending;
  }

  /** Stops the turn that is running now, or the one that is about to. */
  async stop(): Promise<void> {
    const { turnId } = this.#progress;
    if (!turnId) await this.#sending;
    await this.client.stopChat(this.id, { turnId });
  }

  /** A warning if accepted messages get no reply because no running process defines the agent. */
  stall(): Promise<string | undefined> {
    return this.client.getChat(this.id).then(explainStall, () => undefined);
  }

  /** Resolves with true when the turn has ended, or with false when nothing can move without an approval. */
  async ended(turnId: string): Promise<boolean> {
    const isStuck = () => this.#progress.isBlockedOnApproval && this.#progress.isQuiescent;
    while (!this.#progress.hasEnded(turnId)) {
      const changed = once(this.#changes, 'change');
      if (isStuck() && (await this.#retry(() => this.#isCaughtUp())) && isStuck()) return false;
      await changed;
    }
    return true;
  }

  /** Resolves once every event has been received, and nothing more can happen without a person. */
  async untilQuiescent(): Promise<void> {
    for (;;) {
      const changed = once(this.#changes, 'change');
      if (this.#progress.isQuiescent && (await this.#retry(() => this.#isCaughtUp())) && this.#progress.isQuiescent)
        return;
      await (this.#progress.isQuiescent ? within(RECHECK_MS, changed) : changed);
    }
  }

  leave(): void {
    this.#leaving.abort();
  }

  /**
   * Whether the chat is idle or blocked right now. The stream replays history and does not mark where that ends, so a
   * pause in it may be an old one.
   */
  async #isCaughtUp(): Promise<boolean> {
    const { status, lastEventId } = await this.client.getChat(this.id);
    return this.#progress.lastEventId >= lastEventId && (status === 'idle' || this.#progress.isBlockedOnApproval);
  }

  /** A message that came from elsewhere, or from an earlier run. */
  async #findMessage(id: string): Promise<string | undefined> {
    let after: string | undefined;
    do {
      const page = await this.#retry(() => this.client.listMessages(this.id, { order: 'desc', limit: 20, after }));
      const found = page.items.find((message) => message.id === id);
      if (found) return found.text;
      after = page.next;
    } while (after);
    return undefined;
  }

  #retry<T>(attempt: () => Promise<T>): Promise<T> {
    return retryWhileUnavailable(attempt, this.#retrying);
  }
}
