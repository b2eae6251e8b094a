import type { Transport } from '@modelcontextprotocol/sdk/shared/transport.js';

/** A transport that can say what became of its server. */
export interface Channel extends Transport {
  /** Set once the server is known to be gone, in words that follow "it". */
  readonly loss?: string;
  /** The last of what the server has printed, with no secrets in it. */
  readonly output?: string;
}

/** A failure of the way to a server, as opposed to an error that the server answers with. Its message follows "it". */
export class Fault extends Error {
  /** The server cannot have acted on the request, so it may be sent again. */
  readonly isUndelivered: boolean;
  /** Trying again at once would not help. */
  readonly isLasting: boolean;

  constructor(message: string, { isUndelivered = false, isLasting = false } = {}) {
    super(message);
    this.isUndelivered = isUndelivered;
    this.isLasting = isLasting;
  }
}
