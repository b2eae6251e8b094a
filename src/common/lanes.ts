/** Background work goes first once in this many times, so that urgent work cannot starve it. */
const BACKGROUND_TURN = 4;

/** Two queues that are served from one source. */
export class Lanes<Lane> {
  readonly urgent: Lane;
  readonly background: Lane;
  #count = 0;

  constructor(urgent: Lane, background: Lane) {
    this.urgent = urgent;
    this.background = background;
  }

  /** The order in which to try them this time. */
  next(): Lane[] {
    return ++this.#count % BACKGROUND_TURN === 0 ? [this.background, this.urgent] : [this.urgent, this.background];
  }
}
