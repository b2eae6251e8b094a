import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { eventStream } from './event-stream.js';
import { ROOT } from './processes.js';

export const OPERATOR_TOKEN = 'the-token-of-the-operator';

/** The options for a server of tests/fixtures/user-crew.js. */
export const USER_CREW = { module: join(ROOT, 'tests/fixtures/user-crew.js'), env: { EVERCREW_TOKEN: OPERATOR_TOKEN } };

export const credentialOf = (identity) => Buffer.from(JSON.stringify(identity)).toString('base64url');

/** A client that signs in as this user, or with this result of `authenticate`. */
export function signIn(server, identity) {
  const credential = credentialOf(typeof identity === 'string' ? { user: identity } : identity);
  return clientWith(server, { authorization: `Bearer ${credential}` });
}

export function clientWith(server, own) {
  async function request(method, path, body, more) {
    const headers = { ...own, ...more };
    const response = await fetch(server.url + path, { method, body: JSON.stringify(body), headers });
    const type = response.headers.get('content-type') ?? '';
    const isEndless = method === 'GET' && type.startsWith('text/event-stream');
    const text = isEndless ? await response.body.cancel().then(() => '') : await response.text();
    const json = type.startsWith('application/json') ? JSON.parse(text) : undefined;
    return { status: response.status, headers: response.headers, text, body: json };
  }
  async function ok(...call) {
    const { status, text, body } = await request(...call);
    expect(status, text).toBeLessThan(300);
    return body;
  }
  const client = {
    request,
    get: (path) => ok('GET', path),
    post: (path, body) => ok('POST', path, body),
    delete: (path) => ok('DELETE', path),
    status: async (...call) => (await request(...call)).status,
    follow(path) {
      const stream = eventStream(() => server.url + path, own);
      onTestFinished(stream.close);
      return stream.connect();
    },
    /** Sends one message in a new chat, and returns its turn's end with the chat's path. */
    async ask(text, agent = 'desk') {
      const path = `/v1/chats/${(await client.post('/v1/chats', { agent })).id}`;
      return { ...(await client.post(`${path}/messages?wait=true`, { text })), path };
    },
  };
  return client;
}
