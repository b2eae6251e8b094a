import { within } from '../../common/timing.ts';
import { createCounts } from './counts.ts';
import { storeGauges } from './gauges.ts';
import { Instruments } from './instruments.ts';
import { countFactsWith } from './observe.ts';
import type { UnfinishedWork } from './unfinished-work.ts';

/** Well within Prometheus's default timeout of 10 s. */
const STORE_MS = 2000;

/** One for the process, however many routers it has. */
export class Metrics {
  static #own?: Metrics;
  readonly #instruments = new Instruments();
  readonly counts = createCounts(this.#instruments);
  #watchesProcess = false;

  /** Counting begins with the first call. */
  static start(): Metrics {
    Metrics.#own ??= new Metrics();
    return Metrics.#own;
  }

  private constructor() {
    countFactsWith(this.counts.fact);
  }

  /** Prometheus's text format. It answers even if the work cannot be read. */
  async scrape(readUnfinishedWork: () => Promise<UnfinishedWork>): Promise<string> {
    const { client, registry } = await this.#instruments.load();
    if (!this.#watchesProcess) client.collectDefaultMetrics({ register: registry });
    this.#watchesProcess = true;
    const work = await within(STORE_MS, readUnfinishedWork()).catch(() => undefined);
    return client.Registry.merge([storeGauges(client, work), registry]).metrics();
  }
}
