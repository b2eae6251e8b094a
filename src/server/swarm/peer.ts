import { randomBytes } from 'node:crypto';
import { Signer } from '../../common/swarm/signing.ts';
import type { Sender } from '../../core/swarm/rights.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import { isRecord } from '../../protocol/json.ts';
import type { Frame } from '../../protocol/swarm.ts';
import { errorFrame, readObject } from './frames.ts';
import type { Transport } from './transport.ts';

/** What a connection's token entitles it to. */
export interface Credentials {
  /** The token, where the server knows it, and so can check signatures. */
  token?: string;
  /** The only name that it may register under. */
  name?: string;
  /** For a child: the name whose rights it has. */
  base?: string;
}

/** One connection of a remote agent. */
export class Peer {
  readonly transport: Transport;
  readonly credentials: Credentials;
  readonly id = randomBytes(8).toString('hex');
  readonly nonce = randomBytes(16).toString('hex');
  /** Set once it has registered. */
  sender?: Sender;
  acks = false;
  /** Names the process at the other end, across its reconnections. */
  instance = this.id;
  readonly #onBug: (error: unknown) => void;
  #signer?: Signer;

  constructor(transport: Transport, credentials: Credentials, onBug: (error: unknown) => void) {
    this.transport = transport;
    this.credentials = credentials;
    this.#onBug = onBug;
  }

  /**
   * Parses a frame. If it is invalid, sends an error and returns undefined. After its first signed frame, a connection
   * accepts only signed ones.
   */
  read(text: string): Record<string, unknown> | undefined {
    let frame: Record<string, unknown> | undefined;
    try {
      const outer = readObject(text);
      const isSigned = outer.type === 'swarm.signed';
      frame = isSigned ? readObject(String(outer.frame)) : outer;
      if (isSigned && this.credentials.token) this.#signer ??= new Signer(this.credentials.token, this.nonce);
      if (!this.#signer || (isSigned && this.#signer.accepts(outer))) return frame;
      const fault = isSigned ? 'was altered or replayed' : 'is not signed, on a connection that signs';
      throw new EvercrewError('BAD_SIGNATURE', `The frame ${fault}.`);
    } catch (error) {
      this.refuse(frame ?? {}, error);
      return undefined;
    }
  }

  /** Sends the one answer to a frame. */
  answer({ id, $swarm: control }: Record<string, unknown>, answer: Frame): void {
    const key = isRecord(control) && typeof control.key === 'string' ? control.key : undefined;
    const requestId = typeof id === 'string' || typeof id === 'number' ? (id as string) : undefined;
    this.transport.send({ ...answer, requestId, $swarm: key === undefined ? undefined : { key, settles: true } });
  }

  refuse(frame: Record<string, unknown>, error: unknown): void {
    this.answer(frame, errorFrame(error, this.#onBug));
  }
}
