import type * as Prometheus from 'prom-client';

const MAX_WAITING = 10_000;

export interface Loaded {
  client: typeof Prometheus;
  registry: Prometheus.Registry;
}

type Values<Label extends string> = Record<Label, string | number>;

/**
 * Counters and histograms in a registry of their own. Loading prom-client takes 50 ms, so samples wait in a list until
 * the first scrape, or until they are many.
 */
export class Instruments {
  readonly #waiting: ((loaded: Loaded) => void)[] = [];
  #loading?: Promise<Loaded>;
  #loaded?: Loaded;

  load(): Promise<Loaded> {
    this.#loading ??= import('prom-client').then((client) => {
      this.#loaded = { client, registry: new client.Registry() };
      for (const step of this.#waiting.splice(0)) step(this.#loaded);
      return this.#loaded;
    });
    return this.#loading;
  }

  counter<Label extends string>(name: string, help: string, labelNames: Label[]) {
    let counter: Prometheus.Counter<Label>;
    this.#whenLoaded(({ client, registry }) => {
      counter = new client.Counter({ name: `evercrew_${name}_total`, help, labelNames, registers: [registry] });
    });
    return { inc: (labels: Values<Label>, by = 1) => this.#whenLoaded(() => by >= 0 && counter.inc(labels, by)) };
  }

  seconds<Label extends string>(name: string, help: string, labelNames: Label[], buckets: number[]) {
    let histogram: Prometheus.Histogram<Label>;
    this.#whenLoaded(({ client, registry }) => {
      const config = { name: `evercrew_${name}_seconds`, help, labelNames, buckets, registers: [registry] };
      histogram = new client.Histogram(config);
    });
    return {
      observe: (labels: Values<Label>, value: number) => this.#whenLoaded(() => histogram.observe(labels, value)),
    };
  }

  #whenLoaded(step: (loaded: Loaded) => void): void {
    if (this.#loaded) step(this.#loaded);
    else if (this.#waiting.push(step) === MAX_WAITING) void this.load();
  }
}
