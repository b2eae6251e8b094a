import { createHmac } from 'node:crypto';
import { nodeFetch } from '../common/http/fetch.ts';
import { coalesced, repeat } from '../common/timing.ts';
import type { Log } from '../core/telemetry/log.ts';
import {
  claimWebhooks,
  type Delivery,
  hasDueWebhooks,
  markDelivered,
  markFailed,
  releaseWebhook,
} from '../core/webhooks/outbox.ts';
import type { Store } from '../store/store.ts';
import type { WebhookSettings } from './settings.ts';

const POLL_MS = 1000;
const TIMEOUT_MS = 15_000;
const CLAIM_MS = TIMEOUT_MS + 5000;
/** A receiver is taken to be down once every try has failed for this long. */
const DOWN_MS = 3600_000;
const MAX_IN_FLIGHT = 8;

/** Posts the queued events to the operator's URL, signed as Standard Webhooks. No turn waits for this. */
export class WebhookSender {
  readonly #store: Store;
  readonly #settings: WebhookSettings;
  readonly #log: Log;
  readonly #inFlight = new Map<AbortController, Promise<void>>();
  readonly #stops: (() => void)[];
  #lastProblem?: string;
  #failingSince?: number;

  /** What a store that is down keeps from being sent is found by a later pass. */
  readonly #sendDue = coalesced(() => this.#claim().catch(() => {}));

  constructor(store: Store, settings: WebhookSettings, log: Log) {
    this.#store = store.scopedTo({ name: 'webhooks' });
    this.#settings = settings;
    this.#log = log;
    this.#stops = [
      store.changes.subscribe(['webhooks'], (_topic, isForeign) => isForeign || this.#sendDue()),
      repeat(POLL_MS, this.#sendDue, () => {}),
    ];
  }

  /** Resolves once nothing is due or under way. */
  async flush(): Promise<void> {
    for (await this.#sendDue(); this.#inFlight.size > 0; await this.#sendDue())
      await Promise.race(this.#inFlight.values());
  }

  /** What is cut off falls due again at once. */
  async close(): Promise<void> {
    for (const stop of this.#stops.splice(0)) stop();
    await this.#sendDue();
    for (const controller of this.#inFlight.keys()) controller.abort();
    await Promise.all(this.#inFlight.values());
  }

  async #claim(): Promise<void> {
    const room = MAX_IN_FLIGHT - this.#inFlight.size;
    if (this.#stops.length === 0 || room === 0 || !(await this.#store.read(hasDueWebhooks))) return;
    for (const delivery of await this.#store.writeUnsynced((tx) => claimWebhooks(tx, room, CLAIM_MS))) {
      const controller = new AbortController();
      const done = () => {
        this.#inFlight.delete(controller);
        void this.#sendDue();
      };
      this.#inFlight.set(controller, this.#deliver(delivery, controller).then(done, done));
    }
  }

  async #deliver(delivery: Delivery, controller: AbortController): Promise<void> {
    const timer = setTimeout(() => controller.abort(), TIMEOUT_MS).unref();
    const problem = await this.#post(delivery, controller.signal).finally(() => clearTimeout(timer));
    if (problem && this.#stops.length === 0) return this.#store.writeUnsynced((tx) => releaseWebhook(tx, delivery));
    if (problem && problem !== this.#lastProblem)
      this.#log.warn({ error: problem }, 'A webhook was not delivered, and will be sent again');
    this.#lastProblem = problem;
    this.#failingSince = problem ? (this.#failingSince ?? Date.now()) : undefined;
    if (!problem) return this.#store.writeUnsynced((tx) => markDelivered(tx, delivery));
    const isDown = Date.now() - (this.#failingSince ?? 0) > DOWN_MS;
    const dropped = await this.#store.writeUnsynced((tx) => markFailed(tx, delivery, isDown));
    if (dropped > 0) this.#log.error({ count: dropped }, 'Webhooks were given up after a day of failures');
  }

  /** Resolves with what went wrong, in words that quote neither the URL nor the reply: either may hold a secret. */
  async #post({ id, body }: Delivery, signal: AbortSignal): Promise<string | undefined> {
    const { url, key } = this.#settings;
    const timestamp = String(Math.floor(Date.now() / 1000));
    const headers = {
      'content-type': 'application/json',
      'webhook-id': id,
      'webhook-timestamp': timestamp,
      'webhook-signature': `v1,${createHmac('sha256', key).update(`${id}.${timestamp}.${body}`).digest('base64')}`,
    };
    try {
      const { ok, status, body: reply } = await nodeFetch(url, { method: 'POST', headers, body, signal });
      await reply?.cancel();
      if (ok) return undefined;
      return `The receiver answered ${status}.${status >= 300 && status < 400 ? ' Redirects are not followed.' : ''}`;
    } catch (error) {
      if (signal.aborted) return `The receiver did not answer within ${TIMEOUT_MS / 1000} s.`;
      return `The receiver could not be reached (${Object(error).code ?? 'no code'}).`;
    }
  }
}
