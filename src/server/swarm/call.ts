import { createHash } from 'node:crypto';
import { type Message, postToAll, postToOne } from '../../core/mail/mail.ts';
import { findReceived } from '../../core/swarm/mailboxes.ts';
import { hasRequestEnded, settledRequest } from '../../core/swarm/request-queries.ts';
import { type Callee, extendChain, openRequest } from '../../core/swarm/requests.ts';
import type { Sender } from '../../core/swarm/rights.ts';
import type { Recipients } from '../../core/swarm/routing.ts';
import { generateId } from '../../core/threads/ids.ts';
import { answerFor } from '../../core/transitions/settle-request.ts';
import { TASK_TIMEOUT_MS } from '../../protocol/schemas/input.ts';
import { type Frame, isSealed } from '../../protocol/swarm.ts';
import type { Answering } from '../../store/mail-tables.ts';
import type { Store, Tx } from '../../store/store.ts';
import type { AfterCommit } from './frame-queue.ts';
import type { Envelope } from './frames.ts';
import type { Peer } from './peer.ts';

interface RequestSpec {
  form: Answering['form'];
  /** Compared when the same id is sent again, to check that it is the same request. */
  content: unknown;
  /** Used if the frame has no `$swarm.request` with a timeout of its own. */
  timeoutMs?: number;
  callee(): Promise<Callee>;
}

/**
 * The content to compare a repeated request by. Sealed content is encrypted anew each time, so it would never match.
 */
export function comparable(content: unknown): unknown {
  return isSealed(content) ? 'sealed' : content;
}

/** One frame from a registered agent, with the means to act on it. */
export class Call {
  readonly peer: Peer;
  readonly sender: Sender;
  readonly envelope: Envelope;
  /** The frame as its recipients receive it. */
  readonly message: Message;
  readonly #store: Store;

  constructor(store: Store, peer: Peer, sender: Sender, frame: Record<string, unknown>, envelope: Envelope) {
    this.#store = store;
    this.peer = peer;
    this.sender = sender;
    this.envelope = envelope;
    this.message = this.stamp(frame, envelope);
  }

  /** Sets `sender`, so that it cannot be forged, and fills in a missing id and timestamp. */
  stamp(
    { $swarm: _, ...frame }: Record<string, unknown>,
    { type, id = generateId('msg'), requestId, recipient }: Envelope,
  ): Message {
    const timestamp = (frame.timestamp as number | undefined) ?? Date.now();
    return { ...frame, type, id, requestId, recipient, timestamp, sender: this.sender.name };
  }

  chain(tx: Tx): string[] {
    return extendChain(tx, this.envelope.$swarm?.chain ?? [], this.sender.name);
  }

  answer(frame: Frame): void {
    this.peer.answer({ id: this.message.id, $swarm: this.envelope.$swarm }, frame);
  }

  /** Sends a message one way. A hosted agent has no mailbox: it makes a job of it, and replies by mail. */
  async sendOneWay(tx: Tx, message: Message, to: Recipients): Promise<void> {
    const letter = { message, chain: this.chain(tx), key: this.envelope.$swarm?.key };
    if ('all' in to)
      await postToAll(
        tx,
        letter,
        to.all.map(({ n }) => n),
      );
    else if (to.one.kind === 'remote') await postToOne(tx, letter, to.one);
    else {
      const spec = { form: 'frame', content: null, callee: async () => ({ ...to, message }) } as const;
      await this.#open(tx, spec, { id: message.id, member: this.sender.n }, letter.key ?? generateId('once'));
    }
  }

  /** Opens a request, or finds the one that this frame repeats, and makes sure that the caller receives the outcome. */
  async ask(tx: Tx, spec: RequestSpec): Promise<AfterCommit> {
    const { id } = this.message;
    const isWaiting = this.envelope.$swarm?.request !== undefined;
    const request = await this.#open(tx, spec, { id, member: isWaiting ? undefined : this.sender.n }, id);
    // A caller that is not waiting gets the outcome by mail. That is sent only once, so a repeat of a request that has
    // ended is answered directly.
    if (!isWaiting && !(await hasRequestEnded(tx.db, request.n))) return undefined;
    return async () => {
      const settled = await settledRequest(this.#store, request.n, this.peer.transport.closed).catch((error) => {
        // At shutdown, the caller asks again once it has reconnected.
        if (!this.#store.changes.ending) throw error;
      });
      if (settled) this.answer(answerFor(settled, { id, form: spec.form }));
    };
  }

  async #open(
    tx: Tx,
    { form, content, timeoutMs = TASK_TIMEOUT_MS, callee }: RequestSpec,
    to: Omit<Answering, 'form'>,
    key: string,
  ) {
    const { name, n } = this.sender;
    const { request: terms = { timeoutMs }, cause } = this.envelope.$swarm ?? {};
    const handled = cause === undefined ? undefined : await findReceived(tx.db, n, cause);
    return openRequest(tx, {
      id: `req-${createHash('sha256')
        .update(JSON.stringify([name, key]))
        .digest('hex')
        .slice(0, 24)}`,
      content,
      caller: name,
      terms,
      chain: this.chain(tx),
      answering: { ...to, form },
      parent: handled?.request ?? undefined,
      callee,
    });
  }
}
