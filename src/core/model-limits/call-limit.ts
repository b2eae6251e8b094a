import { type Claimant, Semaphore } from '../../common/semaphore.ts';
import type { Tickets } from './tickets.ts';

/**
 * With this many background calls waiting, their share of the limit will not run short before more can be started. Chats'
 * calls do not count, or enough of them would keep all background work in the backlog.
 */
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
    return this.#own.waitingInBackground >= ENOUGH_WAITING;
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
