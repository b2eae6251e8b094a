import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { isRunning, until } from '../../support/processes.js';
import { agentWith, atEnd, failureOf, puppet, warnings } from './helpers.js';

const env = { LICENCE: 'open-sesame' };

test.concurrent('a command or a folder that is not there is named, without the arguments', async () => {
  expect(await failureOf(agentWith({ command: 'no-such-program --token abc' }).skills())).toBe(
    'The MCP server "no-such-program" is not available: it needs the command "no-such-program", which was not found ' +
      '(its arguments belong in "args").',
  );
  expect(await failureOf(agentWith({ command: 'node', cwd: 'no/such' }).skills())).toContain('no/such, which is no');
});

test.concurrent('a server that exits at start is tried three times, and then less and less often', async () => {
  const server = puppet({ atStart: 'exit' });
  const { skills } = agentWith({ ...server.options, env });
  const failure = await failureOf(skills());
  expect(failure).toMatch(/^The MCP server "puppet" is not available: it exited with code 3. Its last output:/);
  expect(failure).toContain('No licence for [redacted]');
  expect(server.pids()).toHaveLength(3);

  expect(await failureOf(skills())).toMatch(/code 3.*It can be tried again in \d+ s/s);
  expect(server.pids()).toHaveLength(5);
});

test.concurrent('a server that hangs at start is given up on and ended, and works once it is mended', async () => {
  const server = puppet({ atStart: 'hang' });
  const { skills } = agentWith({ ...server.options, env, startTimeoutMs: 2000 });
  expect(await failureOf(skills())).toMatch(/did not answer within 2000 ms \(startTimeoutMs\).*No licence/s);
  expect(server.pids().map(isRunning)).toEqual([false]);
  server.replan({ tools: ['a'] });
  expect(await until(() => skills().catch(() => false))).toEqual(['a']);
});

test.concurrent('a server that dies, idle or in mid-call, is started again, and the call is not repeated', async () => {
  const server = puppet({ tools: ['crash', 'a'] });
  const { call } = agentWith(server.options);
  expect(await failureOf(call('crash'))).toMatch(
    /^The call was cut off, and whether it took effect is unknown. .* exited with code 7.*Out of cheese/s,
  );
  expect(await call('a')).toBe('Ran a.');

  server.replan({ tools: ['b'] });
  process.kill(server.pids()[1], 'SIGKILL');
  expect(await until(() => call('b').catch(() => false))).toBe('Ran b.');
  expect(server.heard('tools/call').map(({ params }) => params.name)).toEqual(['crash', 'a', 'b']);
  expect(server.pids()).toHaveLength(3);
});

test.concurrent('a call that runs out of time is cancelled, and its server replaced only if it is stuck', async () => {
  const server = puppet({ tools: ['hang', 'freeze', 'a'] });
  const { call } = agentWith({ ...server.options, timeoutMs: 1000 });
  expect(await failureOf(call('hang'))).toBe('The skill hang timed out after 1000 ms.');
  const cancelled = await until(() => server.heard('notifications/cancelled')[0]);
  expect(cancelled.params.requestId).toBe(server.heard('tools/call')[0].id);

  await failureOf(call('freeze'));
  expect(server.pids()).toHaveLength(1);
  expect(await call('a')).toBe('Ran a.');
  await until(() => !isRunning(server.pids()[0]));
});

/** An HTTP server with no event stream, which leaves each call to the test. */
async function httpServer(onCall) {
  const heard = [];
  const server = createServer(async (request, response) => {
    if (request.method !== 'POST') return response.writeHead(405).end();
    const { id, method, params } = await json(request);
    const entry = { id, method, params, url: request.url, headers: request.headers, response };
    heard.push(entry);
    const answer = (result) =>
      response
        .writeHead(200, { 'content-type': 'application/json', 'mcp-session-id': 's' })
        .end(JSON.stringify({ jsonrpc: '2.0', id, result }));
    if (method === 'initialize') answer({ ...params, serverInfo: params.clientInfo });
    else if (method === 'tools/list') answer({ tools: [{ name: 'a' }] });
    else if (method === 'tools/call') onCall({ ...entry, answer });
    else if (id === undefined) response.writeHead(202).end();
    else answer({});
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const close = () => server.close().closeAllConnections();
  atEnd(close);
  const host = `127.0.0.1:${server.address().port}`;
  return { host, close, heard: (method) => heard.filter((entry) => entry.method === method) };
}

test.concurrent.for([
  ['application/json', (json) => json],
  ['text/event-stream', (json) => `id: 7310552198804410371\r\ndata: ${json}\r\n\r\n`],
])('over HTTP, a long number in %s keeps every digit', async ([type, frame]) => {
  const { host } = await httpServer(({ id, response }) => {
    const body = frame(`{"jsonrpc":"2.0","id":${id},"result":{"structuredContent":{"id":7310552198804410371,"n":1}}}`);
    const middle = body.lastIndexOf('8804');
    response
      .writeHead(200, { 'content-type': type })
      .write(body.slice(0, middle), () => response.end(body.slice(middle)));
  });
  expect(await agentWith({ url: `http://${host}` }).call('a')).toEqual({ id: '7310552198804410371', n: 1 });
});

test.concurrent('over HTTP, only a call that cannot have run is sent again', async () => {
  const steps = [
    ({ response }) => response.writeHead(404).end(),
    ({ answer }) => answer({ content: [{ type: 'text', text: 'Done.' }] }),
    ({ response }) => response.writeHead(200, { 'content-type': 'text/event-stream' }).end(': nothing\n\n'),
    ({ response }) => response.destroy(),
    ({ response }) => response.writeHead(502).end('Bad gateway'),
    () => {},
  ];
  const server = await httpServer((call) => steps.shift()(call));
  const { call } = agentWith({ url: `http://${server.host}`, timeoutMs: 2000 });
  expect(await call('a')).toBe('Done.');
  expect(server.heard('initialize')).toHaveLength(2);
  for (const cause of ['dropped the connection', 'dropped the connection', 'answered HTTP 502: Bad gateway']) {
    expect(await failureOf(call('a'))).toMatch(new RegExp(`took effect is unknown.*${cause}`));
  }

  expect(await failureOf(call('a'))).toContain('timed out');
  const last = server.heard('tools/call').at(-1);
  await until(() => last.response.closed);
  expect(server.heard('notifications/cancelled')[0].params.requestId).toBe(last.id);

  server.close();
  await until(async () => (await failureOf(call('a'))).includes('cannot be reached (ECONNREFUSED)'));
});

test.concurrent('the secrets in a URL and in headers reach the server, and no error', async () => {
  const server = await httpServer(({ response, url, headers }) => {
    response.writeHead(401).end(`Refused: ${url} ${headers.authorization} ${headers['x-tenant']}`);
  });
  const url = `http://me:pass%40word@${server.host}/in-the-path/mcp?k=in-the-query`;
  const { call } = agentWith({ url, headers: { 'X-Tenant': 'in-a-header' } });
  expect(await failureOf(call('a'))).toBe(
    `The MCP server "${server.host}" answered HTTP 401: Refused: /[redacted]/mcp?k=[redacted] Basic [redacted] [redacted].`,
  );
  expect(server.heard('tools/call')).toMatchObject([
    {
      url: '/in-the-path/mcp?k=in-the-query',
      headers: { authorization: `Basic ${btoa('me:pass@word')}`, 'x-tenant': 'in-a-header' },
    },
  ]);
});

test('a server that cannot come back keeps its tools, whose calls say what is wrong', async () => {
  const printed = warnings();
  const server = puppet({ tools: ['crash'] });
  const { call } = agentWith(server.options, { command: 'no-such-program', optional: true });
  await failureOf(call('crash'));
  server.replan({ atStart: 'exit' });
  expect(await failureOf(call('crash'))).toContain('"puppet" is not available: it exited with code 3');
  expect(printed).toEqual([expect.stringContaining('was not found'), expect.stringContaining('code 3')]);
});
