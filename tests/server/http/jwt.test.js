import { once } from 'node:events';
import { createServer } from 'node:http';
import { stalls } from 'evercrew/testing';
import { exportJWK, generateKeyPair, SignJWT, UnsecuredJWT } from 'jose';
import { expect, onTestFinished, test } from 'vitest';
import WebSocket from 'ws';
import { CREW, commandIn, expectExplained, UNUSED_MODEL } from '../../cli/helpers.js';
import { filesHolding, until, workspace } from '../../support/processes.js';
import { sharedServer, startServer } from '../../support/server.js';
import { clientWith, USER_CREW } from '../../support/users.js';

const SECRET = 'a-secret-of-at-least-thirty-two-bytes';
const APP = 'https://app.example';
const CLAIMS = { EVERCREW_JWT_ISSUER: 'https://auth.example', EVERCREW_JWT_AUDIENCE: 'crew' };
const server = await sharedServer({
  env: {
    ...CLAIMS,
    EVERCREW_JWT_SECRET: SECRET,
    EVERCREW_CORS_ORIGINS: `${APP}/, http://localhost:5173`,
    EVERCREW_LOG: 'debug',
  },
});

const seconds = () => Math.ceil(Date.now() / 1000);
const claims = (more) => ({ sub: 'ann', iss: 'https://auth.example', aud: 'crew', exp: seconds() + 3600, ...more });
const sign = (more, key = Buffer.from(SECRET), header = { alg: 'HS256' }) =>
  new SignJWT(claims(more)).setProtectedHeader(header).sign(key);
const bearing = (token, to = server) => clientWith(to, { authorization: `Bearer ${token}` });

test('a token names its user, any fault in it is a 401, and none is written down', async () => {
  const good = await sign();
  expect(await bearing(good).ask('Hi', 'boss')).toMatchObject({ text: 'Echo: Hi', user: 'ann' });
  const bad = {
    'has expired': [await sign({ exp: seconds() - 5 })],
    'has no "exp"': [await sign({ exp: undefined })],
    'has no "sub"': [await sign({ sub: undefined })],
    'has a "sub" that is no valid user id': [await sign({ sub: '' }), await sign({ sub: 7 })],
    'has an "aud" that is not accepted here': [await sign({ aud: 'other' })],
    'has an "iss" that is not accepted here': [await sign({ iss: 'https://other.example' })],
    'has an "nbf" that is not accepted here': [await sign({ nbf: seconds() + 600 })],
    'is wrong, or its signature is': [
      new UnsecuredJWT(claims()).encode(),
      await sign({}, Buffer.from(`${SECRET}!`)),
      `${good.split('.')[0]}.${(await sign({ sub: 'bob' })).split('.')[1]}.${good.split('.')[2]}`,
      'not-a-token-at-all',
      SECRET,
    ],
  };
  for (const [problem, tokens] of Object.entries(bad)) {
    for (const token of tokens) {
      const { status, body } = await bearing(token).request('GET', '/v1/chats');
      expect([status, body.error.message]).toEqual([401, `The token ${problem}.`]);
    }
  }
  for (const token of [good, ...Object.values(bad).flat()]) {
    expect(server.process.stdout + server.process.stderr).not.toContain(token);
    expect(filesHolding(server.folder.dataDir, token)).toEqual([]);
  }
});

test('open streams end when the token expires, and the work goes on', async () => {
  const lasting = bearing(await sign({ sub: 'bob', exp: seconds() + 365 * 86_400 }));
  const { id } = await lasting.post('/v1/chats', { agent: 'boss' });
  const kept = await lasting.follow(`/v1/chats/${id}/events`);
  // On a slow machine a token may expire before its streams have opened, so each try allows more time.
  let opened;
  for (let life = 2; !opened; life *= 2) {
    const brief = bearing(await sign({ sub: 'bob', exp: seconds() + life }));
    const streams = await Promise.all([`/v1/chats/${id}/events`, '/v1/events', '/v1/feed'].map(brief.follow)).catch(
      () => {},
    );
    const messages = [{ role: 'user', content: server.stage.play(stalls('So far')).text }];
    const call = ['POST', '/v1/chat/completions', { model: 'boss', stream: true, messages }, { 'evercrew-chat': id }];
    const completion = streams && (await brief.request(...call));
    if (completion?.status === 200) opened = { streams, completion };
  }
  expect(opened.completion.text).toMatch(/"The token has expired\.".*\n\n$/);
  await until(() => opened.streams.every(({ isOpen }) => !isOpen));
  expect(kept.isOpen).toBe(true);
  expect(await lasting.get(`/v1/chats/${id}`)).toMatchObject({ status: 'busy' });
  await lasting.post(`/v1/chats/${id}/stop`);
});

test("users cannot join the swarm, and with no operator's token, nor can anyone else", async () => {
  const refusal = async (path, headers) =>
    (await once(new WebSocket(server.url.replace('http', 'ws') + path, { headers }), 'error'))[0].message;
  for (const path of ['/swarm/agent', '/swarm/client']) {
    expect(await refusal(path, {})).toContain('401');
    expect(await refusal(path, { authorization: `Bearer ${await sign()}` })).toContain('403');
  }
});

test('only the named origins may call from a browser', async () => {
  const nobody = clientWith(server, {});
  const preflight = {
    'access-control-request-method': 'POST',
    'access-control-request-headers': 'authorization,last-event-id',
  };
  for (const path of ['/v1/chats', '/v1/chats/c/events', '/openapi.json']) {
    const { status, headers } = await nobody.request('OPTIONS', path, undefined, { origin: APP, ...preflight });
    expect([status, headers.get('access-control-allow-origin'), headers.get('access-control-allow-headers')]).toEqual([
      204,
      APP,
      'authorization,last-event-id',
    ]);
  }
  const refused = await nobody.request('GET', '/v1/chats', undefined, { origin: APP });
  expect([refused.status, refused.headers.get('access-control-allow-origin'), refused.headers.get('vary')]).toEqual([
    401,
    APP,
    'origin',
  ]);
  expect(refused.headers.get('access-control-expose-headers')).toContain('Retry-After');
  for (const origin of ['https://app.example.evil.example', 'http://app.example', 'null']) {
    const { headers } = await nobody.request('OPTIONS', '/v1/chats', undefined, { origin, ...preflight });
    expect(headers.has('access-control-allow-origin'), origin).toBe(false);
  }
});

test('keys come from a JWKS URL, whose outage is no 401', async () => {
  const [own, foreign] = await Promise.all([generateKeyPair('ES256'), generateKeyPair('ES256')]);
  const jwk = { ...(await exportJWK(own.publicKey)), kid: 'one' };
  let isUp = false;
  const keys = createServer((_, response) => response.writeHead(isUp ? 200 : 500).end(JSON.stringify({ keys: [jwk] })));
  await once(keys.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => keys.close().closeAllConnections());
  const env = {
    ...CLAIMS,
    EVERCREW_JWKS_URL: `http://127.0.0.1:${keys.address().port}/jwks.json`,
    EVERCREW_TOKEN: 'the-operator',
  };
  const other = await startServer({ env });
  const statusWith = async (key, header) =>
    bearing(await sign({}, key, { alg: 'ES256', kid: 'one', ...header }), other).status('GET', '/v1/chats');

  expect(await statusWith(own.privateKey)).toBe(503);
  isUp = true;
  expect(await statusWith(own.privateKey)).toBe(200);
  expect(await statusWith(foreign.privateKey)).toBe(401);
  expect(await statusWith(own.privateKey, { kid: 'two' })).toBe(401);
  expect(await statusWith(Buffer.from(JSON.stringify(jwk)), { alg: 'HS256' })).toBe(401);
  expect((await other.request('POST', '/v1/prune', { olderThanMs: 0 })).status).toBe(200);
});

test.for([
  [{ EVERCREW_JWT_SECRET: SECRET, EVERCREW_JWKS_URL: 'http://127.0.0.1:9/' }, /either EVERCREW_JWKS_URL or/],
  [{ EVERCREW_JWT_AUDIENCE: 'crew' }, /need EVERCREW_JWKS_URL/],
  [{ EVERCREW_JWKS_URL: 'auth.example' }, /EVERCREW_JWKS_URL must be a URL/],
  [{ EVERCREW_CORS_ORIGINS: '*' }, /must list origins/],
  [{ EVERCREW_CORS_ORIGINS: `${APP}/chat` }, /must list origins/],
  [{ EVERCREW_JWT_SECRET: SECRET }, /There is an authenticate function/, USER_CREW.module],
])('serve refuses %j', async ([env, problem, module = CREW]) => {
  expectExplained(await commandIn(workspace(), UNUSED_MODEL).run(['serve', module, '--port', '0'], { env }), problem);
});
