import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { scriptedModel } from 'evercrew/testing';
import { afterAll, onTestFinished } from 'vitest';
import { CLI, workspace } from '../../support/processes.js';

/** `evercrew serve` with no module, for all the tests of a file. Its model echoes the prompt. */
export async function serve({ files, args = [], env } = {}) {
  const model = await scriptedModel(({ prompt }) => `Echo: ${prompt}`);
  afterAll(() => model.close());
  const folder = workspace(files, afterAll);
  const settings = { OPENAI_BASE_URL: model.baseURL, EVERCREW_MODEL: 'default-model', ...env };
  const server = folder.node([CLI, 'serve', '--port', '0', ...args], settings);
  const [url] = await server.printed(/https?:\/\/127\.0\.0\.1:\d+(?=\s)/);
  return { url, model, folder };
}

/** A way to the server that the test can cut and restore. */
export async function startRelay(serverUrl) {
  const sockets = new Set();
  let isCut = false;
  const relay = createServer((near) => {
    if (isCut) return near.destroy();
    const far = connect(new URL(serverUrl).port, '127.0.0.1');
    for (const socket of [near, far]) sockets.add(socket.on('error', () => {}));
    near.pipe(far).pipe(near);
  });
  const cut = () => {
    isCut = true;
    for (const socket of sockets) socket.destroy();
  };
  await once(relay.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => cut() ?? void relay.close());
  return {
    url: `http://127.0.0.1:${relay.address().port}`,
    cut,
    restore() {
      isCut = false;
    },
  };
}
