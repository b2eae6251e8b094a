import type { Frame } from '../../protocol/swarm.ts';
import type { Deliveries, Delivery } from './deliveries.ts';
import { SwarmError } from './errors.ts';

const MAX_ACKS_PER_FRAME = 500;

export interface InboxOwner {
  /** Never rejects. */
  handle(frame: Frame, delivery: Delivery): Promise<void>;
  onRepeat(frame: Frame): void;
  resend(reply: Frame, delivery: Delivery): void;
  acknowledge(seqs: number[]): void;
}

/** Has each message handled once, however often it comes, and acknowledges it when that is over. */
export class Inbox {
  readonly #deliveries: Deliveries;
  readonly #owner: InboxOwner;
  #acks: number[] = [];
  #onIdle: (() => void)[] = [];

  constructor(deliveries: Deliveries, owner: InboxOwner) {
    this.#deliveries = deliveries;
    this.#owner = owner;
  }

  take(frame: Frame): void {
    const { seq, attempt = 0 } = frame.$swarm ?? {};
    const known = this.#deliveries.find(frame.sender, frame.id);
    if (known && seq !== undefined) {
      const isRunning = this.#deliveries.running.has(known);
      const deservesAnotherTry = !isRunning && known.reply === undefined && attempt > (known.attempt ?? 0);
      if (!deservesAnotherTry) {
        this.#owner.onRepeat(frame);
        known.seq = seq;
        if (known.reply !== undefined) this.#owner.resend(JSON.parse(known.reply), known);
        if (isRunning) known.unacknowledged.push(seq);
        else this.#acknowledge([seq]);
        return;
      }
      this.#deliveries.forget(known);
    }
    this.#deliveries.begin(frame, (delivery) => this.#owner.handle(frame, delivery).then(() => this.finish(delivery)));
  }

  /** Counts a message as handled. */
  finish(delivery: Delivery): void {
    if (!this.#deliveries.running.has(delivery)) return;
    this.#acknowledge(delivery.unacknowledged.splice(0));
    this.#deliveries.finish(delivery);
    if (this.#deliveries.running.size === 0) for (const resolve of this.#onIdle.splice(0)) resolve();
  }

  cancel(sender: unknown, id: unknown): void {
    const delivery = this.#deliveries.find(sender, id);
    if (delivery) this.#abort(delivery, new SwarmError('CANCELLED', 'The request was cancelled or ran out of time.'));
  }

  /** Resolves once no message is being handled. */
  idle(): Promise<void> {
    return new Promise((resolve) => (this.#deliveries.running.size === 0 ? resolve() : this.#onIdle.push(resolve)));
  }

  /**
   * Drops the pending acknowledgements, which are valid only on the connection that delivered the message. The server
   * delivers those messages again on the next one.
   */
  loseConnection(): void {
    this.#acks = [];
    for (const delivery of this.#deliveries.running) delivery.unacknowledged = [];
  }

  /** Acknowledges what is done, and leaves the rest to a replica or the next connection. */
  stop(): void {
    this.#flush();
    this.loseConnection();
    for (const delivery of this.#deliveries.running) {
      this.#abort(delivery, new SwarmError('DISCONNECTED', 'The agent has disconnected.'));
    }
  }

  #abort(delivery: Delivery, reason: SwarmError): void {
    if (!delivery.isAnswered) this.#deliveries.forget(delivery);
    this.finish(delivery);
    delivery.aborter.abort(reason);
  }

  #acknowledge(seqs: number[]): void {
    if (seqs.length > 0 && this.#acks.length === 0) setImmediate(() => this.#flush());
    this.#acks.push(...seqs);
  }

  #flush(): void {
    while (this.#acks.length > 0) this.#owner.acknowledge(this.#acks.splice(0, MAX_ACKS_PER_FRAME));
  }
}
