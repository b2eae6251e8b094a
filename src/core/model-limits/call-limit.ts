import { type Claimant, Semaphore } from '../../common/semaphore.ts';
import type { Tickets } from './tickets.ts';

/** With this many calls waiting, the limit will not run short of work before more can be started. */
const ENOUGH_WAITING = 100;

/** A limit on the model calls in flight: in this process, or with `tickets` in all that share the store. */
export class CallLimit {
  /** The limit and the name of its setting, for the message that a waiting turn shows. */
  readonly description: string;
  readonly #own: Semaphore;
  readonly #tickets?: Tickets;

  constructor(size: number, setting: string, tickets?: Tickets) {
    this.description = `${size} (${setting})`;
    this.#own = new Semaphore(size);
    this.#tickets = tickets;
  }

  get isSaturated(): boolean {
    return this.#own.waiting >= ENOUGH_WAITING;
  }

  /** Resolves with the function that gives the place back. Who goes next is decided here, before the shared line. */
  async acquire(claimant: Claimant & { signal: AbortSignal }): Promise<() => void> {
    const release = await this.#own.acquire(claimant);
    if (!this.#tickets) return release;
    const ticket = this.#tickets.draw(claimant);
    const giveBack = () => void ticket.giveBack().finally(release);
    await ticket.called.catch((error) => {
      giveBack();
      throw error;
    });
    return giveBack;
  }
}
