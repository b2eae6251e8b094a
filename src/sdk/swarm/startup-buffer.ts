import type { Frame } from '../../protocol/swarm.ts';

const MAX_WAIT_MS = 1000;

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
      this.#timer = setTimeout(() => this.#open(), MAX_WAIT_MS);
      this.checkForListener();
    }
  }

  /** Looks for a listener a tick from now, so that those added together are all in place. */
  checkForListener(): void {
    if (this.#waiting.length > 0) setImmediate(() => this.#isListening() && this.#open());
  }

  /** Drops the buffered mail. It is unacknowledged, so the server delivers it again. */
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
