import { type Client, Refused } from '../client.ts';
import type { Deployment } from '../deployment.ts';
import type { Ledger } from '../ledger.ts';
import type { Random } from '../random.ts';

/** One user's business, from its first request until all that it began has ended. */
export type Story = (stage: Stage, id: string, random: Random) => Promise<void>;

/** What stories work with, and those of them that have not ended. */
export class Stage {
  readonly ledger: Ledger;
  readonly client: Client;
  readonly deployment: Deployment;
  readonly open = new Set<{ name: string }>();

  constructor(ledger: Ledger, client: Client, deployment: Deployment) {
    this.ledger = ledger;
    this.client = client;
    this.deployment = deployment;
  }

  track(name: string, work: Promise<unknown>): void {
    const entry = { name };
    this.open.add(entry);
    void this.guard(name, work).then(() => {
      this.open.delete(entry);
      this.ledger.movedAt = Date.now();
    });
  }

  /** Every request is a fair one, so a refusal is a violation. */
  async guard(name: string, work: Promise<unknown>): Promise<void> {
    try {
      await work;
    } catch (error) {
      if (!(error instanceof Refused)) throw error;
      this.ledger.violate(error.status === 404 ? 'lost' : 'failed', `${name}: ${error.message}`);
    }
  }
}
