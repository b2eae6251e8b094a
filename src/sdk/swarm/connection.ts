import { randomUUID } from 'node:crypto';
import { Signer } from '../../common/swarm/signing.ts';
import { isRecord } from '../../protocol/json.ts';
import { type Frame, failureIn } from '../../protocol/swarm.ts';
import { SwarmError } from './errors.ts';
import { dialInProcess, IN_PROCESS } from './in-process.ts';
import { dialSocket } from './socket.ts';
import type { CloseInfo, Endpoint, Transport } from './transport.ts';

/** An upper bound on the bytes that signing adds to a frame. */
const SIGNATURE_BYTES = 160;

export interface Handshake {
  /** The content of `agent.register`. A client has none. */
  registration?: object;
  signs?: boolean;
}

interface ConnectionListener {
  onReady(): void;
  onFrame(frame: Frame): void;
  onEnd(closeInfo: CloseInfo): void;
}

/** One connection to the server: its welcome, the registration, and then frames, signed if need be. */
export class Connection {
  readonly ended: Promise<void>;
  readonly #transport: Transport;
  readonly #token: string;
  readonly #handshake: Handshake;
  readonly #listener: ConnectionListener;
  #isReady = false;
  #signer?: Signer;
  #maxFrameBytes = Number.POSITIVE_INFINITY;
  #refusal?: SwarmError;

  constructor(endpoint: Endpoint, handshake: Handshake, listener: ConnectionListener) {
    this.#token = endpoint.token ?? '';
    this.#handshake = handshake;
    this.#listener = listener;
    let markEnded: () => void;
    this.ended = new Promise((resolve) => {
      markEnded = resolve;
    });
    const onText = (text: string) => this.#read(text);
    const onEnd = ({ code, error }: CloseInfo) => {
      markEnded();
      listener.onEnd({ code, error: this.#refusal ?? error });
    };
    this.#transport =
      endpoint.url.protocol === IN_PROCESS
        ? dialInProcess(endpoint.url, { onText, onEnd })
        : dialSocket(endpoint, { onText, onEnd });
  }

  send(text: string): void {
    this.#transport.send(this.#signer ? this.#signer.sign(text) : text);
  }

  /** The server would close the connection over a frame that is too large, so it must never see one. */
  sizeErrorFor(text: string): SwarmError | undefined {
    if (text.length * 3 + SIGNATURE_BYTES <= this.#maxFrameBytes) return undefined;
    const bytes = this.#signer ? Buffer.byteLength(JSON.stringify(text)) + SIGNATURE_BYTES : Buffer.byteLength(text);
    if (bytes <= this.#maxFrameBytes) return undefined;
    return new SwarmError('TOO_LARGE', `The message has ${bytes} bytes, and the server takes ${this.#maxFrameBytes}.`);
  }

  close(): void {
    this.#transport.close();
  }

  #read(text: string): void {
    if (this.#refusal) return;
    const frame = parseFrame(text);
    if (!frame) this.#refuse(new SwarmError('NOT_FOUND', "The server does not speak the swarm's protocol."));
    else if (this.#isReady) this.#listener.onFrame(frame);
    else if (frame.type === 'orchestrator.welcome') this.#onWelcome(isRecord(frame.content) ? frame.content : {});
    else if (frame.type === 'agent.registered') this.#becomeReady();
    else {
      const failure = failureIn(frame);
      if (failure) this.#refuse(new SwarmError(failure.code, failure.error));
    }
  }

  #onWelcome({ nonce, maxFrameBytes }: Record<string, unknown>): void {
    const { registration, signs } = this.#handshake;
    if (typeof maxFrameBytes === 'number') this.#maxFrameBytes = maxFrameBytes;
    if (signs) this.#signer = new Signer(this.#token, String(nonce));
    if (!registration) return void this.#becomeReady();

    const text = JSON.stringify({ id: randomUUID(), type: 'agent.register', content: registration });
    const sizeError = this.sizeErrorFor(text);
    if (sizeError) this.#refuse(new SwarmError(sizeError.code, `The manifest is too large. ${sizeError.message}`));
    else this.send(text);
  }

  #becomeReady(): void {
    this.#isReady = true;
    this.#listener.onReady();
  }

  #refuse(error: SwarmError): void {
    this.#refusal = error;
    this.close();
  }
}

function parseFrame(text: string): Frame | undefined {
  try {
    const frame: unknown = JSON.parse(text);
    return isRecord(frame) && typeof frame.type === 'string' ? (frame as Frame) : undefined;
  } catch {
    return undefined;
  }
}
