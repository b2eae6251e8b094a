import { join } from 'node:path';
import { createMcpHandler } from '@modelcontextprotocol/server';
import { expect, test } from 'vitest';
import { isRunning, until } from '../../support/processes.js';
import { agentWith, failureOf, listen, puppet, warnings } from './helpers.js';
import { KEPT_FOR_AN_HOUR, modernServer, says } from './modern-server.js';

const overStdio = (legacy) => ({
  command: process.execPath,
  args: [join(import.meta.dirname, 'modern-server.js'), legacy],
});
const handlerFor = (legacy, options) => createMcpHandler((context) => modernServer(context, options), { legacy });
const overHttp = async (legacy) => ({ url: (await listen(handlerFor(legacy).fetch)).url });
const answer = (id, result) => Response.json({ jsonrpc: '2.0', id, result });
const never = () => new Promise(() => {});

test.for([
  ['only the new revision, over HTTP', () => overHttp('reject'), 'modern'],
  ['both revisions, over HTTP', () => overHttp('stateless'), 'modern'],
  ['only the new revision, over stdio', () => overStdio('reject'), 'modern'],
  ['both revisions, over stdio', () => overStdio('serve'), 'legacy'],
])('a server that speaks %s, is used', async ([_name, start, era]) => {
  expect(await agentWith(await start()).call('era')).toBe(era);
});

test('an older server over stdio that exits at an unknown request is started once', async () => {
  const server = puppet({ tools: ['a'], exitsAtUnknown: true });
  expect(await agentWith(server.options).call('a')).toBe('Ran a.');
  expect(server.pids()).toHaveLength(1);
});

test.for([
  ['fails', () => new Response('Oops', { status: 500 })],
  ['forbids', () => new Response('No', { status: 403 })],
  ['says nothing', () => new Response(null, { status: 202 })],
  ['hangs', never],
  ['hangs up', ({ socket }) => never(socket.destroy())],
])('an older server over HTTP that %s at an unknown request is used', async ([_name, react]) => {
  const { fetch } = handlerFor('stateless');
  const { url } = await listen((request, entry) =>
    entry.method === 'server/discover' ? react(entry) : fetch(request),
  );
  expect(await agentWith({ url, startTimeoutMs: 6000 }).call('era')).toBe('legacy');
});

test('a new server whose first answer fails is not taken for an older one', async () => {
  const { fetch } = handlerFor('reject');
  const server = await listen((request) =>
    server.entries.length === 1 ? new Response('', { status: 503 }) : fetch(request),
  );
  expect(await agentWith({ url: server.url }).call('era')).toBe('modern');
});

test('a server that changes its revision while it is in use is followed', async () => {
  const [both, onlyNew] = [handlerFor('stateless', KEPT_FOR_AN_HOUR), handlerFor('reject', KEPT_FOR_AN_HOUR)];
  let isNew = false;
  const { url } = await listen((request, { headers }) => {
    if (isNew) return onlyNew.fetch(request);
    return headers['mcp-method'] ? new Response('Unknown version', { status: 400 }) : both.fetch(request);
  });
  const { call } = agentWith({ url });
  expect(await call('era')).toBe('legacy');
  isNew = true;
  expect(await call('era')).toBe('modern');
  isNew = false;
  expect(await call('era')).toBe('legacy');
});

test('a server with no revision in common says which it has', async () => {
  const error = { code: -32022, message: 'Unsupported protocol version', data: { supported: ['2031-01-01'] } };
  const { url } = await listen((_request, { id }) => Response.json({ jsonrpc: '2.0', id, error }, { status: 400 }));
  expect(await failureOf(agentWith({ url }).skills())).toMatch(/Unsupported protocol version.*2031-01-01/);
});

test.for([
  ['HTTP', overHttp],
  ['stdio', overStdio],
])('over %s, a call that is put off is sent again, and one that asks for input fails', async ([_name, start]) => {
  const { call } = agentWith(await start('reject'));
  expect(await call('later')).toBe('Back with a ticket.');
  expect(await failureOf(call('ask'))).toMatch(/^The MCP server .* asks for input that evercrew does not give/);
});

test('over stdio, a new server announces its tools, hears of a timeout, and is replaced only if it is stuck', async () => {
  const { call } = agentWith({ ...overStdio('reject'), timeoutMs: 2000 });
  const pid = await call('pid');
  await call('grow');
  expect(await until(() => call('grown').catch(() => false))).toBe('Here.');

  expect(await failureOf(call('hang'))).toContain('timed out');
  expect([await call('cancelled'), await call('pid')]).toEqual(['1', pid]);
  await failureOf(call('freeze'));
  expect(await call('pid')).not.toBe(pid);
  await until(() => !isRunning(Number(pid)));
});

test('over HTTP, a new server gets its headers, and a call is cancelled by hanging up', async () => {
  const server = await listen(handlerFor('reject').fetch);
  const { agent, call } = agentWith({ url: server.url, timeoutMs: 2000 });
  for (const city of ['Oslo', ' Zürich\n', '', '=?base64?YQ==?=']) {
    expect(await call('route', { place: { city } })).toBe(`To ${city}.`);
  }
  expect(await call('route')).toBe('To undefined.');
  expect(server.heard('tools/call')[0]).toMatchObject({
    headers: { 'mcp-protocol-version': '2026-07-28', 'mcp-name': 'route', 'mcp-param-city': 'Oslo' },
    params: { _meta: { 'evercrew/idempotencyKey': expect.any(String) } },
  });

  expect(await failureOf(call('hang'))).toContain('timed out');
  await until(() => server.heard('tools/call').at(-1).response.closed);
  expect(await call('era')).toBe('modern');
  await agent.close();
  await until(() => server.entries.every(({ response }) => response.closed));
  const methods = new Set(server.entries.map(({ method }) => method));
  expect([...methods]).toEqual(['server/discover', 'subscriptions/listen', 'tools/list', 'tools/call']);
});

test('over HTTP, a list is kept until the server announces a change or ends the subscription', async () => {
  const handler = handlerFor('reject', KEPT_FOR_AN_HOUR);
  const server = await listen(handler.fetch);
  const { skills } = agentWith({ url: server.url });
  const lists = () => skills().then(() => server.heard('tools/list').length);
  expect([await lists(), await lists()]).toEqual([1, 1]);

  handler.notify.toolsChanged();
  await expect.poll(lists).toBe(2);
  server.heard('subscriptions/listen')[0].socket.destroy();
  await expect.poll(lists).toBe(3);
  handler.notify.toolsChanged();
  await expect.poll(lists).toBe(4);
  expect(server.heard('server/discover')).toHaveLength(1);
});

/** A new server that is less careful than the SDK allows. */
function sloppyServer(list, onCall) {
  return listen((_request, entry) => {
    if (entry.method === 'tools/call') return onCall(entry);
    const discovery = { resultType: 'complete', supportedVersions: ['2026-07-28'], capabilities: { tools: {} } };
    return answer(entry.id, entry.method === 'tools/list' ? list : discovery);
  });
}

test('a list is read again once its ttlMs is over', async () => {
  const list = { tools: [{ name: 'a' }], ttlMs: 0 };
  const { skills } = agentWith({ url: (await sloppyServer(list)).url });
  expect(await skills()).toEqual(['a']);
  list.tools = [{ name: 'b' }];
  await expect.poll(skills, { timeout: 30_000 }).toEqual(['b']);
});

test('odd tools and results of a new server are read, and only a tool with an invalid header is left out', async () => {
  const printed = warnings();
  const marked = { type: 'string', 'x-mcp-header': 'A' };
  const tools = [
    { name: 'bare' },
    { name: 'named', inputSchema: { properties: { 'x-mcp-header': { type: 'object', default: marked } } } },
    { name: 'twice', inputSchema: { properties: { a: marked, b: { ...marked, 'x-mcp-header': 'a' } } } },
    { name: 'listed', inputSchema: { properties: { a: { items: marked } } } },
    { name: 'fraction', inputSchema: { properties: { a: { ...marked, type: 'number' } } } },
  ];
  const { url } = await sloppyServer({ tools }, ({ id }) => {
    const body = `{"jsonrpc":"2.0","id":${id},"result":{"structuredContent":{"id":7310552198804410371}}}`;
    return new Response(body, { headers: { 'content-type': 'application/json' } });
  });
  const { call, skills } = agentWith({ url });
  expect(await skills()).toEqual(['bare', 'named']);
  expect(await call('bare')).toEqual({ id: '7310552198804410371' });
  expect(printed.map((line) => /invalid x-mcp-header.*: (\w+)/.exec(line)[1])).toEqual(['twice', 'listed', 'fraction']);
});

test('a call that lacks a header which the tool has come to need is sent again, and one that is cut off is not', async () => {
  const list = { tools: [{ name: 'a' }] };
  const server = await sloppyServer(list, ({ id, headers, params }) => {
    if (params.arguments.cut)
      return new Response(': nothing\n\n', { headers: { 'content-type': 'text/event-stream' } });
    if (headers['mcp-param-n']) return answer(id, says(headers['mcp-param-n']));
    list.tools = [{ name: 'a', inputSchema: { properties: { n: { type: 'integer', 'x-mcp-header': 'N' } } } }];
    return Response.json({ jsonrpc: '2.0', id, error: { code: -32020, message: 'Header mismatch' } }, { status: 400 });
  });
  const { call } = agentWith({ url: server.url });
  expect(await call('a', { n: 7 })).toBe('7');
  expect(await failureOf(call('a', { cut: true }))).toMatch(/took effect is unknown.*dropped the connection/);
  expect(server.heard('tools/call')).toHaveLength(3);
  expect(await failureOf(call('a'))).toContain('answered with an error: MCP error -32020: Header mismatch');
});

test('a call that was put off is not started anew when its next round is refused', async () => {
  const server = await sloppyServer({ tools: [{ name: 'a' }] }, ({ id, params }) =>
    params.requestState
      ? new Response('', { status: 404 })
      : answer(id, { resultType: 'input_required', requestState: 'x' }),
  );
  expect(await failureOf(agentWith({ url: server.url }).call('a'))).toMatch(/took effect is unknown.*HTTP 404/);
  expect(server.heard('tools/call')).toHaveLength(2);
});
