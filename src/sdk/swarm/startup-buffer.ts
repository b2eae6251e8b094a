import type { Frame } from '../../protocol/swarm.ts';

const PATIENCE_MS = 1000;

/**
 * Mail that waited for an agent arrives as it connects, and programs often add their listeners an `await` or two
 * later. So the first mail stays here, unacknowledged, until something listens, or it is plain that nothing will.
 */
export class StartupBuffer {
  readonly #isListening: () => boolean;
  readonly #deliver: (frame: Frame) => void;
  #waiting: Frame[] = [];
  #isOpen = false;
  #timer?: NodeJS.Timeout;

  constructor(isListening: () => boolean, deliver: (frame: Frame) => void) {
    this.#isListening = isListening;
    this.#deliver = deliver;
  }

  put(frame: Frame): void {
    if (this.#isOpen) this.#deliver(frame);
    else if (this.#waiting.push(frame) === 1) {
      this.#timer = setTimeout(() => this.#open(), PATIENCE_MS);
      this.knock();
    }
  }

  /** Looks for a listener a tick from now, so that those added together are all in place. */
  knock(): void {
    if (this.#waiting.length > 0) setImmediate(() => this.#isListening() && this.#open());
  }

  /** The server sends it all again. */
  clear(): void {
    clearTimeout(this.#timer);
    this.#waiting = [];
  }

  #open(): void {
    clearTimeout(this.#timer);
    this.#isOpen = true;
    for (const frame of this.#waiting.splice(0)) this.#deliver(frame);
  }
}
