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
export interface Transport {
  send(text: string): void;
  /** Closes normally, after all that was sent. */
  close(): void;
}

export interface CloseInfo {
  /** The WebSocket close code. */
  code?: number;
  error?: SwarmError;
}

/** Never called before the transport has been returned. `onEnd` comes once, and last. */
export interface TransportListener {
  onText(text: string): void;
  onEnd(closeInfo: CloseInfo): void;
}
