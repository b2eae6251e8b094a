import { randomBytes, randomUUID } from 'node:crypto';
import { type Frame, type RequestTerms, repliesTo } from '../../protocol/swarm.ts';
import type { CircuitBreaker } from './circuit-breaker.ts';
import { type Codec, errorIn } from './codec.ts';
import type { Deliveries, Delivery } from './deliveries.ts';
import { SwarmError } from './errors.ts';
import type { Message } from './message.ts';
import type { MessageLog } from './message-log.ts';
import type { Outbox } from './outbox.ts';

interface SenderParts {
  outbox: Outbox;
  codec: Codec;
  deliveries: Deliveries;
  breaker?: CircuitBreaker;
  log: MessageLog;
}

/**
 * Sends an agent's messages. Each call takes its place in the outbox before it returns, which is what keeps the order.
 */
export class Sender {
  readonly #parts: SenderParts;
  readonly #keyPrefix = randomBytes(12).toString('base64url');
  #count = 0;

  constructor(parts: SenderParts) {
    this.#parts = parts;
  }

  /** Throws at once if the message cannot be sent at all. Resolves to its id. */
  send(message: unknown): Promise<string> {
    const frame = this.#encode(message);
    return this.#submit(frame).then((outcome) => {
      if (outcome) this.#read(outcome);
      return frame.id;
    });
  }

  async request(message: unknown, terms: RequestTerms): Promise<Message> {
    const { breaker, codec } = this.#parts;
    const frame = this.#encode(message);
    if (repliesTo(frame) !== undefined) {
      throw new SwarmError('VALIDATION_ERROR', 'A reply cannot wait for a response. Leave out its requestId.');
    }
    const ask = async () => codec.decode(this.#read((await this.#submit(frame, terms)) as Frame));
    return breaker ? breaker.guard(frame, ask) : ask();
  }

  /** Sends a reply again, as it was sent before. */
  async resend(reply: Frame, delivery: Delivery): Promise<void> {
    const outcome = await this.#enqueue(reply, delivery);
    if (outcome) this.#read(outcome);
  }

  #encode(message: unknown): Frame & { id: string } {
    const frame = this.#parts.codec.encode(message);
    // A message that is passed on is a new message: under its old id, a second pass would be dropped as a repeat.
    const isPassedOn = frame.id === this.#parts.deliveries.current?.id;
    const id = frame.id === undefined || isPassedOn ? randomUUID() : frame.id;
    return { ...frame, id, timestamp: frame.timestamp ?? Date.now() };
  }

  #submit(frame: Frame, request?: RequestTerms): Promise<Frame | undefined> {
    const { codec, deliveries, log } = this.#parts;
    const requestId = repliesTo(frame);
    const answered = requestId === undefined ? undefined : deliveries.answeredBy(requestId, frame.recipient);
    const sent = answered?.isPlain ? frame : codec.seal(frame);
    const outcome = this.#enqueue(sent, requestId === undefined ? deliveries.current : answered, request);
    if (answered) deliveries.noteReply(answered, sent);
    log('sent', frame);
    return outcome;
  }

  #enqueue(frame: Frame, cause?: Delivery, request?: RequestTerms): Promise<Frame | undefined> {
    const key = `${this.#keyPrefix}.${++this.#count}`;
    const text = JSON.stringify({ ...frame, $swarm: { key, request, chain: cause?.chain, cause: cause?.seq } });
    const isReply = cause?.attempt !== undefined && repliesTo(frame) === cause.id;
    return this.#parts.outbox.add({ key, text, isReply, request });
  }

  /** Opens an outcome, and throws if it is a failure. */
  #read(outcome: Frame): Frame {
    const opened = this.#parts.codec.open(outcome);
    this.#parts.log('received', opened);
    const error = errorIn(opened);
    if (error) throw error;
    return opened;
  }
}
