// The proxy is real, and knows the one host "model.test", which is a server of the test's own.
import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { createAnthropic } from '@ai-sdk/anthropic';
import { Agent, Model } from 'evercrew';
import { scriptedModel } from 'evercrew/testing';
import { afterEach, beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { chooseProxy } from '../../dist/src/common/http/proxy.js';
import { deadPort } from '../cli/helpers.js';
import { askModel } from '../support/model-server.js';
import { providerServer } from '../support/provider-server.js';

beforeEach(() => {
  for (const name of ['HTTP_PROXY', 'HTTPS_PROXY', 'NO_PROXY']) vi.stubEnv(name, '').stubEnv(name.toLowerCase(), '');
});
afterEach(() => vi.unstubAllEnvs());

async function proxyTo(baseURL) {
  const seen = [];
  const proxy = createServer((incoming, response) => {
    const { url, method, headers } = incoming;
    seen.push(`${url} ${headers['proxy-authorization']}`);
    const onward = request(new URL(new URL(url).pathname, baseURL), { method, headers }, (reply) =>
      reply.pipe(response.writeHead(reply.statusCode, reply.headers)),
    );
    incoming.pipe(onward.on('error', () => response.destroy()));
  });
  proxy.on('connect', ({ url }, socket) => {
    seen.push(`CONNECT ${url}`);
    socket.end('HTTP/1.1 407 Proxy Authentication Required\r\ncontent-length: 0\r\n\r\n');
  });
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => proxy.close().closeAllConnections());
  return { seen, host: `127.0.0.1:${proxy.address().port}` };
}

const baseURL = 'http://model.test/v1';

test.each([
  ['chat/completions', Model.OpenAI('m', { baseURL })],
  ['responses', Model.OpenAI('m', { baseURL, api: 'responses' })],
  ['messages', Model.Anthropic('m', { baseURL })],
  ['messages', Model.from(createAnthropic({ baseURL, apiKey: 'k' })('m'))],
])('a call to %s goes through HTTP_PROXY, with its password (%#)', async (path, model) => {
  const server = await (path.startsWith('chat') ? scriptedModel : providerServer)(['Through.']);
  onTestFinished(() => server.close?.());
  const { seen, host } = await proxyTo(server.baseURL);
  vi.stubEnv('HTTP_PROXY', `http://user:p%40ss@${host}`);
  expect((await askModel(model)).streamed.text).toBe('Through.');
  expect(seen).toEqual([`${baseURL}/${path} Basic ${btoa('user:p@ss')}`]);
});

test('an https server is reached by a tunnel, and a failure names the proxy but not its password', async () => {
  const { seen, host } = await proxyTo();
  const model = Model.OpenAI('m', { baseURL: 'https://model.test/v1' });
  vi.stubEnv('HTTPS_PROXY', host);
  expect((await askModel(model)).outcome.message).toMatch(`407: no reason given (through the proxy at ${host})`);
  expect(seen).toEqual(['CONNECT model.test:443']);

  const dead = `127.0.0.1:${await deadPort(onTestFinished)}`;
  vi.stubEnv('HTTPS_PROXY', `http://user:hunter2hunter2@${dead}`);
  const { message } = (await askModel(model)).outcome;
  expect(message).toMatch(
    new RegExp(`^The connection to the model server at model.test failed: .* \\(through the proxy at ${dead}\\)$`),
  );
  expect(message).not.toContain('hunter2');
});

test('where a set proxy was not used, a failure says why', async () => {
  const { seen, host } = await proxyTo();
  vi.stubEnv('HTTP_PROXY', host);
  const local = { baseURL: `http://127.0.0.1:${await deadPort(onTestFinished)}/v1`, apiKey: 'k' };
  const failureOf = async (model) => (await askModel(model)).outcome.message;
  expect(await failureOf(Model.OpenAI('m', local))).toMatch(/but was not used: the server is on this machine\)$/);
  const ownFetch = () => Promise.reject(new Error('No route.'));
  expect(await failureOf(Model.from(createAnthropic({ ...local, fetch: ownFetch })('m')))).toMatch(
    /No route. \(a proxy is set, but was not used: the provider has a fetch of its own\)$/,
  );
  expect(seen).toEqual([]);
});

test('an MCP server is reached through the proxy too', async () => {
  const { seen, host } = await proxyTo();
  vi.stubEnv('HTTPS_PROXY', host);
  const agent = new Agent({ name: 'Proxied', model: 'm' });
  onTestFinished(() => agent.close());
  await expect(agent.mcp({ url: 'https://tools.test/mcp' }).tools()).rejects.toThrow('answered HTTP 407');
  expect(seen).toContain('CONNECT tools.test:443');
});

test.each([
  ['', 'https://a.example', true],
  ['*', 'https://a.example', false],
  ['other, A.example', 'https://api.a.example', false],
  ['.a.example', 'https://a.example', false],
  ['*.a.example', 'https://api.a.example', false],
  ['a.example', 'https://nota.example', true],
  ['a.example:8443', 'https://a.example', true],
  ['a.example:443', 'https://a.example', false],
  ['192.0.2.0/24', 'https://192.0.2.7', false],
  ['192.0.2.0/24 192.0.2.0/99', 'https://198.51.100.1', true],
  ['2001:db8::/32', 'https://[2001:db8::1]', false],
  ['', 'https://[::1]', false],
  ['', 'http://a.example', false],
])('with no_proxy=%j, whether %s uses https_proxy is %s', (exceptions, url, isProxied) => {
  vi.stubEnv('https_proxy', 'proxy.example:3128').stubEnv('no_proxy', exceptions);
  expect(chooseProxy(new URL(url))).toEqual(
    isProxied ? { proxy: new URL('http://proxy.example:3128') } : { whyNot: expect.any(String) },
  );
});
