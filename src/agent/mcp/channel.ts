import type { Transport } from '@modelcontextprotocol/client';

/** A transport that can say what became of its server. */
export interface Channel extends Transport {
  /** Set once the server is known to be gone, in words that follow "it". */
  readonly loss?: string;
  /** The last of what the server has printed, with no secrets in it. */
  readonly output?: string;
}

/** A channel answers with this itself, for a request whose reply has broken off. */
export const CUT_OFF = { code: -32000, message: 'Connection closed' };

/** A failure of the way to a server, as opposed to an error that the server answers with. Its message follows "it". */
export class Fault extends Error {
  /** The server cannot have acted on the request, so it may be sent again. */
  readonly isUndelivered: boolean;
  /** Trying again at once would not help. */
  readonly isLasting: boolean;
  /** The server does not speak the revision that the request was in. */
  readonly isOtherRevision: boolean;

  constructor(message: string, { isUndelivered = false, isLasting = false, isOtherRevision = false } = {}) {
    super(message);
    this.isUndelivered = isUndelivered;
    this.isLasting = isLasting;
    this.isOtherRevision = isOtherRevision;
  }
}
