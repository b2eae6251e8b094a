import { once } from 'node:events';
import { createServer } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import { workspace } from '../support/processes.js';

test('aborting a request whose reply has just come in does not end the process', async () => {
  const server = createServer((_request, response) => response.end('Done.'));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  const script = `
    import { nodeFetch } from './node_modules/evercrew/dist/src/common/http/fetch.js';
    const timer = setInterval(() => {}, 1000);
    for (let ticks = 0; ticks < 20; ticks++) {
      const controller = new AbortController();
      await nodeFetch('http://127.0.0.1:${server.address().port}', { signal: controller.signal });
      for (let tick = 0; tick < ticks; tick++) await null;
      controller.abort();
    }
    clearInterval(timer);`;
  expect(await workspace({ 'script.mjs': script }).node(['script.mjs']).exited).toMatchObject({ code: 0, stderr: '' });
});
