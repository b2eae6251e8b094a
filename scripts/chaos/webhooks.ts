import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { Webhook } from 'standardwebhooks';
import { within } from '../../src/common/timing.ts';
import { fingerprintOf } from '../../src/core/threads/ids.ts';
import { expectList } from './checks/same.ts';
import type { Ledger } from './ledger.ts';
import type { Reader } from './reader.ts';
import { until } from './until.ts';

const REFUSED_SHARE = 0.05;
/** A killed server's claim on a webhook lasts 20 s. */
const PATIENCE_MS = 55_000;

/** Starts a receiver that refuses some tries, and returns the settings that point a server at it. */
export async function receiveWebhooks(ledger: Ledger): Promise<NodeJS.ProcessEnv> {
  const secret = `whsec_${randomBytes(32).toString('base64')}`;
  const server = createServer(async (request, response) => {
    const body = await text(request).catch(() => undefined);
    if (body === undefined) return;
    if (Math.random() < REFUSED_SHARE) return void response.writeHead(500).end();
    const id = String(request.headers['webhook-id']);
    try {
      new Webhook(secret).verify(body, request.headers as Record<string, string>);
    } catch {
      ledger.violate('bug', `The webhook ${id} is not rightly signed.`);
    }
    if ((ledger.webhooks.get(id) ?? body) !== body) ledger.violate('shown', `Two webhooks have the id ${id}.`, body);
    ledger.webhooks.set(id, body);
    ledger.movedAt = Date.now();
    response.end();
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  return {
    EVERCREW_WEBHOOK_URL: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    EVERCREW_WEBHOOK_SECRET: secret,
    EVERCREW_WEBHOOK_EVENTS: 'Worker*,Approval*',
  };
}

/** Each event of `/v1/events` must have been accepted, under exactly one id. */
export async function checkWebhooks(ledger: Ledger, { events }: Reader): Promise<void> {
  await within(
    PATIENCE_MS,
    until(() => ledger.webhooks.size >= events.length),
  );
  const received = [...ledger.webhooks.values()]
    .map((body) => JSON.parse(body))
    .map(({ type, data }) => fingerprintOf([type, data]));
  expectList(
    ledger,
    'the webhooks',
    received.sort(),
    events.map(({ name, data }) => fingerprintOf([name, data])).sort(),
  );
}
