/// <reference types="node" preserve="true" />
import type { SwarmError } from './errors.ts';

/** Certificates to trust, as PEM. */
export type Authorities = string | Buffer | (string | Buffer)[];

export interface Endpoint {
  url: URL;
  token?: string;
  ca?: Authorities;
}

/** One connection, which carries frames as text. */
export interface Wire {
  send(text: string): void;
  /** Closes normally, after all that was sent. */
  close(): void;
}

export interface Ending {
  /** The WebSocket close code. */
  code?: number;
  error?: SwarmError;
}

/** Never called before the wire has been returned. `onEnd` comes once, and last. */
export interface WireListener {
  onText(text: string): void;
  onEnd(ending: Ending): void;
}
