import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { Agent } from 'evercrew';
import { afterAll, onTestFinished, vi } from 'vitest';
import { ROOT, workspace } from '../../support/processes.js';

const real = (name) => join(ROOT, `node_modules/@modelcontextprotocol/server-${name}/dist/index.js`);
export const EVERYTHING = real('everything');
export const FILESYSTEM = real('filesystem');

let agents = 0;
/** Tests that mostly wait run side by side, and those cannot each clean up after themselves. */
const leftovers = [];
export const atEnd = (cleanUp) => leftovers.push(cleanUp);
afterAll(() => Promise.all(leftovers.map((cleanUp) => cleanUp())));

/** An agent with these MCP servers. */
export function agentWith(...servers) {
  const agent = new Agent({ name: `Agent ${++agents}`, model: 'm' });
  atEnd(() => agent.close());
  const handles = servers.map((server) => agent.mcp(server));
  return {
    agent,
    call: async (name, args, owner) => (await agent.call(name, args, owner)).data,
    skills: async (owner) => (await handles[0].tools(owner)).map(({ skill }) => skill),
  };
}

/** See puppet.js. */
export function puppet(plan) {
  const folder = workspace({}, atEnd);
  const log = join(folder.dir, 'log');
  const heard = (method) => {
    const lines = existsSync(log) ? readFileSync(log, 'utf8').split('\n').slice(0, -1) : [];
    return lines.map((line) => JSON.parse(line)).filter((entry) => entry.method === method);
  };
  const replan = (next) => folder.write('plan.json', JSON.stringify({ tools: [], ...next }));
  replan(plan);
  return {
    options: {
      name: 'puppet',
      command: process.execPath,
      args: [join(ROOT, 'tests/agent/mcp/puppet.js')],
      cwd: folder.dir,
    },
    heard,
    replan,
    pids: () => heard('start').map(({ pid }) => pid),
  };
}

/** Serves `handle(request, entry)`, which returns a `Response`. Each request is noted as an entry. */
export async function listen(handle) {
  const entries = [];
  const server = createServer(async (request, response) => {
    const { method, headers, socket } = request;
    const body = (await text(request)) || undefined;
    const entry = { method, ...JSON.parse(body ?? '{}'), headers, socket, response };
    entries.push(entry);
    const hangUp = new AbortController();
    response.once('close', () => hangUp.abort());
    const reply = await handle(new Request(url, { method, headers, body, signal: hangUp.signal }), entry);
    response.writeHead(reply.status, Object.fromEntries(reply.headers)).flushHeaders();
    await pipeline(Readable.from(reply.body ?? []), response).catch(() => {});
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  atEnd(() => server.close().closeAllConnections());
  const url = `http://127.0.0.1:${server.address().port}/mcp`;
  return { url, entries, heard: (method) => entries.filter((entry) => entry.method === method) };
}

/** The lines that the library prints during the test. */
export function warnings() {
  const lines = [];
  const spy = vi.spyOn(console, 'error').mockImplementation((line) => lines.push(line));
  onTestFinished(() => spy.mockRestore());
  return lines;
}

export const failureOf = (promise) =>
  promise.then(
    (value) => Promise.reject(new Error(`It gave ${JSON.stringify(value)}.`)),
    (error) => error.message,
  );
