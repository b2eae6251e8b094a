import { AsyncLocalStorage } from 'node:async_hooks';
import type { Frame } from '../../protocol/swarm.ts';

const MAX_REMEMBERED = 10_000;
const MAX_REPLY_CHARS = 32 * 1024 * 1024;

/** What an agent knows of one message that came to it. It holds none of the content. */
export interface Delivery {
  readonly id: string;
  readonly sender?: string;
  /** Set for a request: the attempt that was handled. */
  readonly attempt?: number;
  readonly chain?: string[];
  readonly aborter: AbortController;
  /** The sequence number of its latest delivery. */
  seq?: number;
  /** The sequence numbers under which it came on this connection. They are acknowledged when its handling ends. */
  unacknowledged: number[];
  /** Whether it came unsealed, and so is answered unsealed. */
  isPlain: boolean;
  isAnswered: boolean;
  /** A request's reply, as JSON and as it was sent. */
  reply?: string;
}

// One for all agents: each AsyncLocalStorage slows down every promise in the process.
const handling = new AsyncLocalStorage<{ owner: Deliveries; delivery: Delivery }>();

/** The messages that an agent is handling, and the latest that it has handled. */
export class Deliveries {
  readonly running = new Set<Delivery>();
  /** Oldest first. */
  readonly #finished = new Set<Delivery>();
  /** Senders choose ids, so two may choose the same. */
  readonly #byId = new Map<string, Delivery[]>();
  #replyChars = 0;

  /** The message whose handling led to this call, however many promises and timers ago. */
  get current(): Delivery | undefined {
    const store = handling.getStore();
    return store?.owner === this ? store.delivery : undefined;
  }

  find(sender: unknown, id: unknown): Delivery | undefined {
    return this.#byId.get(String(id))?.find((delivery) => delivery.sender === sender);
  }

  /** The message that a reply with this `requestId` most likely answers. */
  answeredBy(requestId: string, recipient?: string): Delivery | undefined {
    const { current } = this;
    if (current?.id === requestId) return current;
    const candidates = this.#byId.get(requestId) ?? [];
    return (
      candidates.find(({ sender }) => recipient !== undefined && sender === recipient) ??
      candidates.find(({ isAnswered }) => !isAnswered) ??
      candidates[0]
    );
  }

  /** Runs `handle` as the handling of this frame. */
  begin({ id = '', sender, $swarm = {} }: Frame, handle: (delivery: Delivery) => void): void {
    const { seq, chain, attempt } = $swarm;
    const delivery: Delivery = {
      ...{ id, sender, attempt, chain, seq, aborter: new AbortController() },
      ...{ unacknowledged: seq === undefined ? [] : [seq], isPlain: false, isAnswered: false },
    };
    this.running.add(delivery);
    // Only stored mail has a `seq` and can be delivered twice. Remembering live stream frames too would push that mail
    // out of the bounded memory of duplicates.
    if (seq !== undefined) this.#byId.set(id, [...(this.#byId.get(id) ?? []), delivery]);
    handling.run({ owner: this, delivery }, handle, delivery);
  }

  finish(delivery: Delivery): void {
    this.running.delete(delivery);
    if (this.#knows(delivery)) this.#finished.add(delivery);
    this.#trim();
  }

  noteReply(delivery: Delivery, reply: Frame): void {
    if (delivery.isAnswered) return;
    delivery.isAnswered = true;
    if (delivery.attempt === undefined || !this.#knows(delivery)) return;
    delivery.reply = JSON.stringify(reply);
    this.#replyChars += delivery.reply.length;
    this.#trim();
  }

  /** Should it come again, it is handled anew. */
  forget(delivery: Delivery): void {
    const others = this.#byId.get(delivery.id)?.filter((other) => other !== delivery) ?? [];
    if (others.length > 0) this.#byId.set(delivery.id, others);
    else this.#byId.delete(delivery.id);
    this.#finished.delete(delivery);
    this.#replyChars -= delivery.reply?.length ?? 0;
    delivery.reply = undefined;
  }

  #knows(delivery: Delivery): boolean {
    return this.#byId.get(delivery.id)?.includes(delivery) ?? false;
  }

  #trim(): void {
    while (this.#finished.size > MAX_REMEMBERED || this.#replyChars > MAX_REPLY_CHARS) {
      const [oldest] = this.#finished;
      if (!oldest) return;
      this.forget(oldest);
    }
  }
}
