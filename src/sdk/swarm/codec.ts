import { type Frame, failureIn } from '../../protocol/swarm.ts';
import { SwarmError } from './errors.ts';
import { type Check, compileSchema } from './json-schema.ts';
import type { Message } from './message.ts';
import { toFrame } from './outgoing.ts';
import { Sealer } from './sealing.ts';

/** Turns an agent's messages into frames and back, by its schemas and its key. */
export class Codec {
  readonly #sealer: Sealer;
  readonly #checks = new Map<string, Check>();

  constructor(encryptionKey?: string | Uint8Array) {
    this.#sealer = new Sealer(encryptionKey);
  }

  addSchema(type: string, schema: unknown): void {
    this.#checks.set(type, compileSchema(schema, `The schema for "${type}"`, 'content'));
  }

  encode(message: unknown): Frame {
    return this.#check(toFrame(message));
  }

  seal(frame: Frame): Frame {
    return this.#sealer.seal(frame);
  }

  open(frame: Frame): Frame {
    return this.#sealer.open(frame);
  }

  /** Takes a frame that has been opened. */
  decode({ $swarm: _control, ...frame }: Frame): Message {
    return this.#check(frame) as Message;
  }

  #check(frame: Frame): Frame {
    const problems = this.#checks.get(frame.type)?.(frame.content);
    if (problems) throw new SwarmError('VALIDATION_ERROR', `The "${frame.type}" message is not valid: ${problems}.`);
    return frame;
  }
}

export function errorIn(frame: Frame): SwarmError | undefined {
  const failure = failureIn(frame);
  return failure && new SwarmError(failure.code, failure.error);
}
