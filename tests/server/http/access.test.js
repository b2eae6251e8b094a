import { readFileSync, statSync } from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import { calls, fails } from 'evercrew/testing';
import { expect, test } from 'vitest';
import { filesHolding } from '../../support/processes.js';
import { startServer } from '../../support/server.js';

const KEY = 'sk-test-0123456789abcdef';
const TOKEN = 'token-0123456789abcdef';

/** fetch does not let a caller set Host. */
function statusOf(url, headers) {
  return new Promise((resolve, reject) => {
    request(url, { headers }, (response) => resolve(response.destroy().statusCode))
      .on('error', reject)
      .end();
  });
}

test("with no token, only requests with the server's own Host and Origin pass", async () => {
  const { url, folder } = await startServer();
  const { port } = new URL(url);
  const passing = [
    {},
    { origin: url },
    { host: `localhost:${port}`, origin: `http://localhost:${port}` },
    { host: `[::1]:${port}` },
  ];
  const refused = [
    { host: `rebound.example:${port}` },
    { host: `127.0.0.1.rebound.example:${port}` },
    { origin: 'https://page.example' },
    { origin: 'http://127.0.0.1:1' },
    { origin: 'null' },
  ];
  for (const headers of passing) expect(await statusOf(`${url}/v1/agents`, headers), JSON.stringify(headers)).toBe(200);
  for (const path of ['/v1/agents', '/v1/events', '/healthz', '/openapi.json', '/unknown']) {
    for (const headers of refused)
      expect(await statusOf(url + path, headers), path + JSON.stringify(headers)).toBe(403);
  }
  expect(statSync(folder.dataDir).mode & 0o777).toBe(0o700);
  expect(readFileSync(join(folder.dataDir, '.gitignore'), 'utf8')).toBe('*\n');
});

test('with a token, everything but /healthz needs it, from any host', async () => {
  const { url } = await startServer({ env: { EVERCREW_TOKEN: TOKEN } });
  expect(await statusOf(`${url}/healthz`)).toBe(200);
  for (const path of [
    '/v1/agents',
    '/V1/agents/',
    '/v1/events',
    '/v1/values/input-1',
    '/metrics',
    '/openapi.json',
    '/unknown',
  ]) {
    for (const authorization of ['', TOKEN, 'Bearer', `Bearer ${TOKEN}x`, `Basic ${TOKEN}`]) {
      expect(await statusOf(url + path, { authorization }), `${path} ${authorization}`).toBe(401);
    }
  }
  const headers = { authorization: `bearer ${TOKEN}`, host: 'crew.example', origin: 'https://crew.example' };
  expect(await statusOf(`${url}/v1/agents`, headers)).toBe(200);
});

test("the model's key is in no reply, log, history or file, even if the server or a skill gives it away", async () => {
  const server = await startServer({ env: { OPENAI_API_KEY: KEY, EVERCREW_TOKEN: TOKEN, EVERCREW_LOG: 'debug' } });
  const { stage, folder } = server;
  const chat = await server.chat();
  const stream = await chat.follow();
  const leak = stage.chore({ error: `Bad key ${KEY}` }, { error: `Bad key ${KEY}` }, { result: { [KEY]: KEY } });
  const play = stage.play(
    calls('environment'),
    leak.callAs('persevere'),
    fails(500, `Oops ${KEY}`),
    fails(401, `Incorrect key: ${KEY}.`),
  );
  const { error } = await chat.ask(play.text);
  await stream.next('end');

  expect(play.requests[0].headers.authorization).toBe(`Bearer ${KEY}`);
  expect(error).toBe('The model server answered 401: Incorrect key: [redacted].');
  expect(play.requests[1].results[0]).toMatchObject({ OPENAI_API_KEY: '[redacted]', EVERCREW_LOG: 'debug' });
  const { stdout, stderr } = await server.process.kill('SIGTERM');
  for (const secret of [KEY, TOKEN]) {
    expect(JSON.stringify([stream.events, stdout, stderr])).not.toContain(secret);
    expect(filesHolding(folder.dataDir, secret)).toEqual([]);
  }
  // The same search does find what is there, in the store and in Temporal's history.
  expect(filesHolding(join(folder.dataDir, 'temporal'), 'Incorrect key').length).toBeGreaterThan(0);
});

test("a deleted chat leaves no trace in the store's files", async () => {
  const server = await startServer({ store: 'sqlite' });
  const text = 'a-very-private-matter';
  const chat = await server.chat({ context: text });
  await chat.ask(`${text} `.repeat(2000));
  await server.post('/v1/jobs?wait=true', { chat: chat.id, task: text });
  await chat.idle();
  const inStore = () => filesHolding(server.folder.dataDir, text).filter((file) => file.includes('evercrew.db'));
  expect(inStore()).not.toEqual([]);
  await server.request('DELETE', chat.path);
  expect(inStore()).toEqual([]);
});
