import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { stalls } from 'evercrew/testing';
import { expect, inject, onTestFinished, test } from 'vitest';
import { freePorts } from '../dist/src/embedded/ports.js';
import { cleanEnv, run, until } from './support/processes.js';
import { startServer } from './support/server.js';

/** A Temporal of the test's own, with a namespace called "crew". */
async function startTemporal(...flags) {
  const { port } = await freePorts(false);
  const args = [
    'server',
    'start-dev',
    '--headless',
    '--ip',
    '127.0.0.1',
    '--port',
    port,
    '--namespace',
    'crew',
    ...flags,
  ];
  const temporal = run(
    inject('temporalBin'),
    [...args, '--dynamic-config-value', 'frontend.enableServerVersionCheck=false'],
    { env: cleanEnv() },
  );
  onTestFinished(() => temporal.kill('SIGKILL'));
  await temporal.printed(/Server:/);
  return { ...temporal, env: { TEMPORAL_ADDRESS: `127.0.0.1:${port}`, TEMPORAL_NAMESPACE: 'crew' } };
}

test('TEMPORAL_ADDRESS is used instead of the embedded server; while it is away, new work gets 503 and stop still works', async () => {
  const temporal = await startTemporal();
  const server = await startServer({ env: { ...temporal.env, EVERCREW_TEMPORAL_UI: 'http://127.0.0.1:8080/' } });
  expect(await server.get('/healthz')).toEqual({
    status: 'ok',
    version: expect.stringMatching(/^\d+\.\d+\.\d+/),
    temporal: { address: temporal.env.TEMPORAL_ADDRESS, namespace: 'crew', ui: 'http://127.0.0.1:8080' },
  });
  expect(existsSync(join(server.folder.dataDir, 'temporal'))).toBe(false);
  const chat = await server.chat();
  const silent = server.stage.play(stalls());
  await chat.send(silent.text);
  await chat.send('Accepted before');
  await until(() => silent.requests.length);

  process.kill(temporal.pid, 'SIGSTOP');
  expect((await server.request('GET', '/healthz')).status).toBe(503);
  const refused = await server.request('POST', `${chat.path}/messages`, { text: 'Refused' });
  expect(refused).toMatchObject({
    status: 503,
    body: { error: { message: expect.stringContaining('is not answering') } },
  });
  await server.post(`${chat.path}/stop`);
  await until(() => silent.requests[0].isClosed);

  process.kill(temporal.pid, 'SIGCONT');
  await until(async () => (await server.request('GET', '/healthz')).status === 200);
  await chat.ask('After');
  expect(await chat.replies()).toEqual(['Echo: Accepted before', 'Echo: After']);

  process.kill(temporal.pid, 'SIGSTOP');
  expect((await server.process.kill('SIGTERM')).code).toBe(0);
});

test('where the search attributes cannot be registered, it runs without them and says so once', async () => {
  const temporal = await startTemporal('--search-attribute', 'EvercrewStatus=Int');
  const server = await startServer({ env: temporal.env });
  const chat = await server.chat();
  await chat.dispatch('A task');
  await expect.poll(chat.replies).toEqual(['News: Echo: A task']);
  expect(server.process.stderr.match(/Running without search attributes.*search-attribute create/g)).toHaveLength(1);
});

test('a namespace that does not exist is explained', async () => {
  const { env } = await startTemporal();
  await expect(startServer({ env: { ...env, TEMPORAL_NAMESPACE: 'nope' } })).rejects.toThrow(
    /Cannot use the namespace "nope" of Temporal at [\d.:]+: Namespace nope is not found\. Check TEMPORAL_NAMESPACE/,
  );
});
