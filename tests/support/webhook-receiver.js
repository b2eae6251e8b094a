import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { Webhook } from 'standardwebhooks';
import { until } from './processes.js';

/** Checks each signature as an app would. `respond` may be replaced, to play a receiver that is broken. */
export async function startReceiver(onFinished) {
  const secret = `whsec_${randomBytes(32).toString('base64')}`;
  const receiver = {
    tries: [],
    respond: (response) => response.writeHead(204).end(),
    next: (type, test = () => true) =>
      until(() => receiver.tries.find((each) => each.type === type && test(each.data))),
  };
  const server = createServer(async (request, response) => {
    const event = new Webhook(secret).verify(await text(request), request.headers);
    receiver.tries.push({ ...event, id: request.headers['webhook-id'], path: request.url });
    receiver.respond(response);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onFinished(() => server.close().closeAllConnections());
  const url = `http://127.0.0.1:${server.address().port}/hook?token=a-secret-in-the-url`;
  return Object.assign(receiver, { env: { EVERCREW_WEBHOOK_URL: url, EVERCREW_WEBHOOK_SECRET: secret } });
}
